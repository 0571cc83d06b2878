import pytest

pytest.register_assert_rewrite("durability.tables", "durability.workload")

from durability.tables import TABLES  # noqa: E402


@pytest.fixture(params=TABLES, ids=str)
def table(request):
    """Each layout in turn. The test creates it."""
    return request.param
