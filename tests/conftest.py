import gc
import os

from hypothesis import HealthCheck, Phase, settings

pytest_plugins = ["tests.quick"]

# Idle threads of OpenBLAS spin before they sleep, and so take time from the tests on the other cores.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Python's usual threshold of 700 new objects makes it search the libraries' objects again and again.
gc.set_threshold(50_000)

# SIMENGINE_EXAMPLES=2000 searches harder, from a new seed each time.
examples = os.environ.get("SIMENGINE_EXAMPLES")
settings.register_profile(
    "simengine",
    max_examples=int(examples or 24),
    derandomize=not examples,
    # The systems are drawn from seeds, which shrinking cannot simplify.
    phases=[Phase.generate],
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("simengine")
