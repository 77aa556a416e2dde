from tests.support.fixtures import medium  # noqa: F401
