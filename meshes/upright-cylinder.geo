// An upright cylinder whose diameter and height are 1, in hexahedra: a core and a ring round it.
// `cells` lie along a side of the core. They are finer at the wall and at both ends.
DefineConstant[cells = 4];
corner = 0.21; rim = 0.5 / Sqrt(2); layers = Ceil(1.5 * cells);
Point(100) = {0, 0, 0};
For i In {0:3}
  c = Cos(i * Pi / 2); s = Sin(i * Pi / 2);
  Point(1 + i) = {corner * (c - s), corner * (c + s), 0};
  Point(11 + i) = {rim * (c - s), rim * (c + s), 0};
  Point(21 + i) = {0.35 * s, -0.35 * c, 0};  // The core's sides bulge about these.
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Circle(1 + i) = {1 + i, 21 + i, 1 + j};
  Circle(11 + i) = {11 + i, 100, 11 + j};
  Line(21 + i) = {1 + i, 11 + i};
EndFor
Curve Loop(5) = {1:4}; Plane Surface(5) = {5};
For i In {0:3}
  Curve Loop(1 + i) = {21 + i, 11 + i, -(21 + (i + 1) % 4), -(1 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{1:4, 11:14} = cells + 1;
Transfinite Curve{21:24} = Ceil(cells / 2) + 1 Using Progression 0.7;
Transfinite Surface{1:5}; Recombine Surface{1:5};
For i In {1:layers}
  counts[i - 1] = 1; heights[i - 1] = i / layers - Sin(2 * Pi * i / layers) / (4 * Pi);
EndFor
floor[] = {}; roof[] = {}; side[] = {};
For i In {1:5}
  made[] = Extrude {0, 0, 1} {Surface{i}; Layers{counts[], heights[]}; Recombine;};
  floor[] += i; roof[] += made[0];
  If (i < 5) side[] += made[3]; EndIf
EndFor
Physical Surface("floor") = floor[];
Physical Surface("roof") = roof[];
Physical Surface("side") = side[];
Physical Volume("fluid") = Volume{:};
