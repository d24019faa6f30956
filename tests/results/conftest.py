"""Results come from the model of the API's tests."""

from api.conftest import model, retry

__all__ = ["model", "retry"]
