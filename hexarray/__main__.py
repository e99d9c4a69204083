"""``python -m hexarray`` is the command ``hexarray``."""

from hexarray.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
