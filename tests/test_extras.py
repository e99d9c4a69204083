import json
import sys

import pytest

from hexarray._extras import require


@pytest.mark.parametrize(
    ("origin", "target"),
    [
        ({"url": "file:///code", "dir_info": {}}, "'.[geo]'  in the hexarray checkout"),
        ({"url": "file:///code", "dir_info": {"editable": True}}, "-e '.[geo]'  in the"),
        ({"url": "file:///a.whl", "archive_info": {}}, "'hexarray[geo] @ file:///a.whl'"),
        (
            {"url": "file:///code", "vcs_info": {"vcs": "git", "commit_id": "5e90"}},
            "'hexarray[geo] @ git+file:///code@5e90'",
        ),
    ],
)
def test_an_extra_comes_from_where_hexarray_did(tmp_path, monkeypatch, origin, target):
    record = tmp_path / "hexarray-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: hexarray\nVersion: 1\n")
    (record / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "executable", "/my env/python")
    monkeypatch.setitem(sys.modules, "h3", None)
    with pytest.raises(ImportError) as raised:
        require("h3", "geo")
    assert f"'/my env/python' -m pip install {target}" in str(raised.value)
