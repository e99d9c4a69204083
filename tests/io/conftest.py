from tests.cli.conftest import command, days, folder, image, passes, refused, run

__all__ = ["command", "days", "folder", "image", "passes", "refused", "run"]
