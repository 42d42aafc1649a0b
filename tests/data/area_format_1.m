function mpc = area_format_1
mpc.version = '2';
mpc.baseMVA = 100;
mpc.tieline_format = 1;
mpc.own_area = 3;
mpc.area_names = {
	1, 'North';
	2, 'West';
	3, 'South';
};

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	7	1	0	0	0	0	3	1	0	230	1	1.1	0.9;
	8	1	130	0	0	0	3	1	0	230	1	1.1	0.9;
	9	1	90	0	0	0	3	1	0	230	1	1.1	0.9;
	1	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	3	1	0	0	0	0	1	1	0	0	1	1.1	0.9;
	6	1	0	0	0	0	2	1	0	0	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	7	0	0	100	-100	1	100	1	200	0;
	9	0	0	100	-100	1	100	1	90	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	7	8	0.00625	0.05	0	160	0	0	0	0	1	-360	360;
	7	9	0.0075	0.06	0	160	0	0	0	0	1	-360	360;
	8	9	0.00625	0.05	0	120	0	0	0	0	1	-360	360;
	6	8	0.01	0.08	0	80	0	0	0	0	1	-360	360;
	3	9	0.015	0.12	0	75	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	parameters
mpc.gencost = [
	2	0	0	3	0.03	34	120;
	2	0	0	3	0	48	10;
];

%	fbus	tbus	status	Pf	Pt	Qf	Qt	Vf	Vt	Pmin	Pmax	QminF	QmaxF	QminT	QmaxT	loss0	loss1
mpc.dcline = [
	1	8	1	0	0	0	0	0	0	0	60	0	0	0	0	1	0.02;
];

%	model	startup	shutdown	n	parameters
mpc.dclinecost = [
	2	0	0	3	0	0	0;
];

% The row numbers of the whole case, for results. These lines may be deleted.
mpc.whole_gen_rows = [4 5];
mpc.whole_branch_rows = [7 8 9 11 12];
mpc.whole_dcline_rows = [1];
