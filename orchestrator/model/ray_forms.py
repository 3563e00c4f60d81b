"""Unwrap a model that is a Ray remote function or actor class, and read its options."""

import functools
from typing import Any

from stopping.validation import InputError
from workers.call.declared import Declared

_OF_ONE_ACTOR = ("name", "namespace", "lifetime", "get_if_exists")
_APPLIED_HERE = {"max_retries", "max_task_retries", "retry_exceptions", "max_restarts"}
_APPLIED_HERE |= {"max_concurrency", "max_pending_calls", "concurrency_groups", "num_returns"}


def taken_apart(model: Any) -> tuple[Any, Declared]:
    """The plain function or class, with any arguments that ``bind`` gave it; and its options."""
    if not any(str(kind.__module__).startswith("ray.") for kind in type(model).__mro__):
        return model, Declared()
    from ray.actor import ActorHandle
    from ray.dag import DAGNode

    if isinstance(model, ActorHandle):
        raise InputError(
            "The model is one running actor, which workers cannot share. Pass its class, as "
            "Sim or Sim.bind(arguments): each worker is then such an actor."
        )
    if not isinstance(model, DAGNode) and not hasattr(model, "bind"):
        return model, Declared()
    node = model if isinstance(model, DAGNode) else model.bind()
    if not hasattr(node, "_body") or any(isinstance(each, DAGNode) for each in _given(node)):
        raise InputError("The model is a graph of Ray tasks. Give one remote function or class.")
    options = {name: value for name, value in node.get_options().items() if value is not None}
    core = getattr(node._body, "__ray_actor_class__", node._body)
    declared = _of_class(core, options) if isinstance(core, type) else _of_function(options)
    if _given(node):
        core = functools.partial(core, *node.get_args(), **node.get_kwargs())
    return core, declared


def _given(node: Any) -> list[Any]:
    return [*node.get_args(), *node.get_kwargs().values()]


def _of_function(options: dict[str, Any]) -> Declared:
    return Declared(
        form="function",
        options=_for_ray(options),
        retries=options.get("max_retries"),
        retry_on=_errors(options.get("retry_exceptions")),
    )


def _of_class(kind: type, options: dict[str, Any]) -> Declared:
    """As in Ray, ``@ray.method`` on ``__call__`` goes before the class's own options."""
    if named := [name for name in _OF_ONE_ACTOR if options.get(name)]:
        raise InputError(
            f"The actor class has {named[0]}=, but each worker is an actor of its own, and ends "
            f"with the run. Leave it out, as with Sim.options({named[0]}=None)."
        )
    retries = options.get("max_task_retries", 0 if options.get("max_restarts") == 0 else None)
    return Declared(
        form="class",
        options=_for_ray(options),
        retries=getattr(kind.__call__, "__ray_max_task_retries__", retries),
        retry_on=_errors(getattr(kind.__call__, "__ray_retry_exceptions__", None)),
        concurrency=options.get("max_concurrency"),
    )


def _for_ray(options: dict[str, Any]) -> dict[str, Any]:
    """Ray would retry a whole task, where these options must hold for one replication."""
    return {name: value for name, value in options.items() if name not in _APPLIED_HERE}


def _errors(given: Any) -> tuple[type[BaseException], ...]:
    return (Exception,) if given is True else tuple(given or ())
