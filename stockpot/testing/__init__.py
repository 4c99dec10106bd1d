"""Test recipes with no server. The real engine runs on a virtual clock, and you script the world around it.

result = simulate("refund.yaml", input={"amount": 500}, mocks={"review": {"approve": True, "after": "2d"}})
assert result.statuses["pay"] == "completed"
"""

from stockpot.testing.cases import Case, Mock
from stockpot.testing.coverage import unreached
from stockpot.testing.player import Result
from stockpot.testing.suite import Suite, find_suites, simulate

__all__ = ["Case", "Mock", "Result", "Suite", "find_suites", "simulate", "unreached"]
