"""Gymnasium environments on the timeline, plant and ledger of `simulate`. Importing this registers them."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    raise ModuleNotFoundError(
        "simengine.gym needs Gymnasium; install it with: pip install gymnasium", name=error.name
    ) from None

from simengine.gym.environments import DispatchEnv, DispatchVectorEnv

__all__ = ["DispatchEnv", "DispatchVectorEnv"]

gymnasium.register(
    "simengine/Dispatch-v0",
    entry_point="simengine.gym:DispatchEnv",
    vector_entry_point="simengine.gym:DispatchVectorEnv",
)
