"""A module for the data of each family of constraints that a case file can hold, and their list."""

from tieline_grid.case import Case
from tieline_grid.families.family import FamilyTables
from tieline_grid.families.interfaces import InterfaceTables
from tieline_grid.families.reserves import ReserveTables
from tieline_grid.families.terms import TermsTables

CASE_FAMILIES: list[FamilyTables] = [InterfaceTables(), ReserveTables(), TermsTables()]


def families_in(case: Case) -> list[FamilyTables]:
    return [family for family in CASE_FAMILIES if family.of(case)]
