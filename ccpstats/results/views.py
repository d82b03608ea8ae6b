"""What a result shows is stored with it, so that no later release works it out differently."""

import copy
import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

from ccpstats.errors import CCPError, CCPWarning

Method = TypeVar("Method", bound=Callable[..., Any])


def stored_view(method: Method) -> Method:
    """Mark a method whose answer, for its default arguments, is stored under the method's name."""
    signature = inspect.signature(method)

    @wraps(method)
    def view(self: Any, *args: Any, **kwargs: Any) -> Any:
        views = vars(self._findings).get("views", {})
        if method.__name__ in views:
            _, *given = signature.bind(self, *args, **kwargs).arguments.items()
            if all(value == signature.parameters[name].default for name, value in given):
                return copy.deepcopy(views[method.__name__])
        return method(self, *args, **kwargs)

    vars(view)["is_stored_view"] = True
    return cast(Method, view)


def fill_views(result: Any, findings: Any) -> None:
    """Work out each view of `result` that applies to it, and keep it with its `findings`."""
    views = {}
    for name in dir(type(result)):
        member = getattr(type(result), name)
        method: Any = member.fget if isinstance(member, property) else member
        if getattr(method, "is_stored_view", False):
            # A view that does not apply, such as the units of one series, raises a CCPError.
            with warnings.catch_warnings(), suppress(CCPError):
                warnings.simplefilter("ignore", CCPWarning)
                views[name] = method(result)
    vars(findings)["views"] = views
