import os

from hypothesis import HealthCheck, Phase, settings

pytest_plugins = ["tests.quick"]

# SIMENGINE_EXAMPLES=2000 searches harder, from a new seed each time.
examples = os.environ.get("SIMENGINE_EXAMPLES")
settings.register_profile(
    "simengine",
    max_examples=int(examples or 40),
    derandomize=not examples,
    # The systems are drawn from seeds, which shrinking cannot simplify.
    phases=[Phase.generate],
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("simengine")
