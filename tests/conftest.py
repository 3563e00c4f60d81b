import pytest


@pytest.fixture(scope="module")
def ray_cluster():
    """An embedded Ray for one test module; ``select`` uses it and leaves it running."""
    from workers.ray.embedded import embedded_ray

    with embedded_ray(2):
        yield
