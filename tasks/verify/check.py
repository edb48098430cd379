"""What a plan must meet: demand, each offer's terms, the rules and the floors. The figures claimed must be true too."""

import pandas as pd

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.handoffs import Amendments, InputTables, Snapshot
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.results import PlanClaim, PlanViolation, Result
from supplymix.schemas.study import Study
from supplymix.tasks import duck
from supplymix.tasks.ingest.snapshot import columns_of, open_snapshot
from supplymix.tasks.verify import figures
from supplymix.tasks.verify.book import OrderBook, losers_count
from supplymix.tasks.verify.demand import DemandCheck
from supplymix.tasks.verify.rules import RuleCheck, check_total_capacities
from supplymix.tasks.verify.terms import check_bundles, check_lines


class PlanCheckError(SupplymixError):
    """The solver's plan is not what the tables allow. That is a fault in supplymix, never in the study."""


class PlanCheck:
    """Checks plans against one study's tables. It may be used for many plans, but by one thread at a time."""

    def __init__(self, study: Study, tables: InputTables, amendments: Amendments | None = None) -> None:
        self._book, self._amendments = OrderBook(study, tables), amendments or Amendments()
        rules = (rule for rule in study.rules if rule.name not in self._amendments.without_rules)
        self._rules = [RuleCheck(self._book, rule) for rule in rules]

    def violations(self, claim: PlanClaim) -> list[PlanViolation]:
        """Return everything that the plan breaks, and every figure claimed of it that the tables do not give."""
        found = []
        if cheapest := claim.of_cheapest():
            faults = self.violations(cheapest)
            found += [PlanViolation("figures", f"In the cheapest plan: {fault.message}") for fault in faults]
        book, amendments = self._book, self._amendments
        book.load(claim)
        demand = DemandCheck(book, amendments)
        found += [*demand.violations(), *check_lines(book, amendments.without_suppliers)]
        found += check_bundles(book, demand.to_meet)
        if "total_capacity" not in amendments.without_rules:
            found += check_total_capacities(book)
        for rule in self._rules:
            found += rule.violations(demand.in_view)
        if claim.soft_violations is not None:  # it is not the cheapest plan, which has no premium and no grades
            most = None if "max_premium" in amendments.without_rules else book.study.max_premium
            found += figures.check_premium(book, most)
        found += [*figures.check_spend(book), *figures.check_discounts(book), *figures.check_charges(book)]
        return [*found, *figures.check_supplier_prices(book), *figures.check_criteria(book)]

    def require_valid(self, claim: PlanClaim) -> None:
        """Raise PlanCheckError if the plan violates anything."""
        if violations := self.violations(claim):
            headline = "The plan failed its independent check, so it was not used. Please report this, with the study."
            raise PlanCheckError("\n".join([headline, *(violation.message for violation in violations)]))


def verify(snapshot: Snapshot, result: Result) -> Result:
    """Return the result if it passes the check against the snapshot's tables, and else raise PlanCheckError."""
    claim = PlanClaim.of(result)
    PlanCheck(snapshot.study, read_checked_tables(snapshot, claim)).require_valid(claim)
    return result


def find_violations(snapshot: Snapshot, result: Result) -> list[PlanViolation]:
    """Return what the result's plan breaks, for a plan that may well break something."""
    claim = PlanClaim.of(result)
    return PlanCheck(snapshot.study, read_checked_tables(snapshot, claim)).violations(claim)


def read_checked_tables(snapshot: Snapshot, claim: PlanClaim | None = None) -> InputTables:
    """Read the tables that the check needs. For one claim and no rules, most offers that won nothing are left out."""
    key = BASE_KEYS.offer  # so a winner keeps its offers for the item's other sites
    with open_snapshot(snapshot) as connection:
        queries = {name: f"FROM snapshot.{name}" for name in ("offers", "demand", "suppliers", "price_breaks")}
        if claim and not losers_count(snapshot.study):
            plans = [plan.allocation[key] for plan in (claim, claim.cheapest) if plan]
            connection.register("plan", pd.concat(plans))
            connection.register("overbought", claim.overbought.astype({"item": object}))
            queries["offers"] += f"""
                WHERE item IN (SELECT item::VARCHAR FROM overbought)
                    OR ({", ".join(key)}) IN (SELECT ({", ".join(f"{name}::VARCHAR" for name in key)}) FROM plan)
            """
        present = columns_of(connection, "offers")
        order = [name for name in snapshot.study.key_columns.offer_order if name in present]
        queries["offers"] += f" ORDER BY {duck.identifiers(order)}"
        return {name: connection.execute(query).df() for name, query in queries.items() if name in snapshot.files}
