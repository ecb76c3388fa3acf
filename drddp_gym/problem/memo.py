"""Remember what was worked out for a problem, without keeping the problem alive."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, ref

T = TypeVar("T")
MAX_KEPT = 4  # results for each problem


def per_problem(function: Callable[..., T]) -> Callable[..., T]:
    """``lru_cache`` for a function whose first argument is a problem."""
    caches: WeakKeyDictionary[Any, Callable[..., T]] = WeakKeyDictionary()

    @wraps(function)
    def cached(problem: Any, *arguments: Any) -> T:
        if problem not in caches:
            weak = ref(problem)
            caches[problem] = lru_cache(MAX_KEPT)(lambda *rest: function(weak(), *rest))
        return caches[problem](*arguments)

    return cached
