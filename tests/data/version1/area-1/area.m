function mpc = plain_area1
mpc.version = '2';
mpc.baseMVA = 100;
mpc.tieline_format = 1;
mpc.own_area = 1;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	60	0	0	0	1	1	0	230	1	1.1	0.9;
	3	1	40	0	0	0	1	1	0	230	1	1.1	0.9;
	5	1	0	0	0	0	2	1	0	0	1	1.1	0.9;
	9	1	0	0	0	0	3	1	0	0	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	100	-100	1	100	1	320	0;
	3	0	0	100	-100	1	100	1	60	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.005	0.04	0	200	0	0	0	0	1	-360	360;
	1	3	0.0075	0.06	0	200	0	0	0	0	1	-360	360;
	2	3	0.00625	0.05	0	120	0	0	0	0	1	-360	360;
	2	5	0.01125	0.09	0	70	0	0	0	0	1	-360	360;
	3	9	0.015	0.12	0	75	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	parameters
mpc.gencost = [
	2	0	0	3	0.004	12	50;
	2	0	0	3	0	31	0;
];

% The row numbers of the whole case, for results. These lines may be deleted.
mpc.whole_gen_rows = [1 2];
mpc.whole_branch_rows = [1 2 3 10 12];
mpc.whole_dcline_rows = [];
