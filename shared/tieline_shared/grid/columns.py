"""Zero-based columns of the MATPOWER tables, as far as a DC model reads them."""

BUS_I, BUS_TYPE, PD, GS, BUS_AREA = 0, 1, 2, 4, 6
ISOLATED = 4

GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9

F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 0, 1, 2, 3, 5, 8, 9, 10, 11, 12
RATE_C = 7

DC_STATUS, DC_PMIN, DC_PMAX, LOSS0, LOSS1 = 2, 9, 10, 15, 16

MODEL, NCOST, COST = 0, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

WIDTHS = {"bus": 13, "gen": 10, "branch": 13, "dcline": 17}
