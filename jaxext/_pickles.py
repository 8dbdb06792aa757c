"""A pickle names each class by its module, so a module that moved stays importable where it was."""

import sys
from importlib import import_module

_MOVED = {
    "_extension": "._methods.result",
    "_methods.exponentials": "._methods.prony.exponentials",
    "_methods.bspline": "._methods.spline.knots",
}


def keep_old_module_names() -> None:
    sys.modules.update(
        {f"{__package__}.{old}": import_module(new, __package__) for old, new in _MOVED.items()}
    )
