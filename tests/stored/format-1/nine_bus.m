function mpc = nine_bus
% A made-up grid: three triangles of buses, joined in a ring. The cheapest unit sits behind two weak lines.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3   0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1  40 0 0 0 1 1 0 230 1 1.1 0.9;
  3 1  30 0 0 0 1 1 0 230 1 1.1 0.9;
  4 2   0 0 0 0 2 1 0 230 1 1.1 0.9;
  5 1  90 0 0 0 2 1 0 230 1 1.1 0.9;
  6 1  60 0 0 0 2 1 0 230 1 1.1 0.9;
  7 2   0 0 0 0 3 1 0 230 1 1.1 0.9;
  8 1 110 0 0 0 3 1 0 230 1 1.1 0.9;
  9 1  70 0 0 0 3 1 0 230 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 0 0 0 0 1 100 1 350 20;
  4 0 0 0 0 1 100 1 200 10;
  7 0 0 0 0 1 100 1 200 10;
];

% from to r x b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
  1 2 0.01 0.06 0 200 0 0 0 0 1 -30 30;
  1 3 0.01 0.07 0 200 0 0 0 0 1 -30 30;
  2 3 0.01 0.08 0 200 0 0 0 0 1 -30 30;
  4 5 0.01 0.06 0 200 0 0 0 0 1 -30 30;
  4 6 0.01 0.05 0 200 0 0 0 0 1 -30 30;
  5 6 0.01 0.09 0 200 0 0 0 0 1 -30 30;
  7 8 0.01 0.05 0 200 0 0 0 0 1 -30 30;
  7 9 0.01 0.07 0 200 0 0 0 0 1 -30 30;
  8 9 0.01 0.08 0 200 0 0 0 0 1 -30 30;
  3 5 0.02 0.15 0  90 0 0 0 0 1 -30 30;
  6 8 0.02 0.18 0  90 0 0 0 0 1 -30 30;
  9 2 0.02 0.16 0  70 0 0 0 0 1 -30 30;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
  2 0 0 3 0.02 12 100;
  2 0 0 3 0.05 22  80;
  2 0 0 3 0.06 28  60;
];
