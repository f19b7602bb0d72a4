"""Where the files under config/ are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_CHECKOUT = _PACKAGE.parent / "config"

SHIPPED = _PACKAGE / "shipped_config" if (_PACKAGE / "shipped_config").is_dir() else _CHECKOUT
