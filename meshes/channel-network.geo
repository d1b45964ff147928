// A branching channel through the square (-1, 1)^2, refined along the channel's walls.
SetFactory("OpenCASCADE");
DefineConstant[cells = 48];  // across the square, away from the channel
size = 2 / cells;

// One straight reach per entry: from (x0, y0) to (x1, y1), and its width.
x0[] = {-1.2, -0.45, -0.45, 0.15, 0.15, 0.25, 0.25};
y0[] = {0.0, 0.0, 0.0, 0.42, 0.42, -0.36, -0.36};
x1[] = {-0.45, 0.15, 0.25, 1.2, 0.45, 1.2, 0.5};
y1[] = {0.0, 0.42, -0.36, 0.52, 1.2, -0.22, -1.2};
width[] = {0.24, 0.17, 0.17, 0.13, 0.11, 0.13, 0.11};

For i In {0 : #width[] - 1}
  Rectangle(10 + i) = {x0[i], y0[i] - width[i] / 2, 0, Hypot(x1[i] - x0[i], y1[i] - y0[i]), width[i]};
  Rotate {{0, 0, 1}, {x0[i], y0[i], 0}, Atan2(y1[i] - y0[i], x1[i] - x0[i])} { Surface{10 + i}; }
EndFor
Disk(20) = {-0.45, 0, 0, 0.15};
Disk(21) = {0.15, 0.42, 0, 0.11};
Disk(22) = {0.25, -0.36, 0, 0.11};
network() = BooleanUnion{ Surface{10}; Delete; }{ Surface{11:16, 20:22}; Delete; };

Rectangle(100) = {-1, -1, 0, 2, 2};
channel() = BooleanIntersection{ Surface{network()}; Delete; }{ Surface{100}; };
matrix() = BooleanDifference{ Surface{100}; Delete; }{ Surface{channel()}; };
Coherence;

e = 1e-6;
Physical Surface("channel") = {channel()};
Physical Surface("matrix") = {matrix()};
Physical Curve("left") = Curve In BoundingBox{-1 - e, -1 - e, -e, -1 + e, 1 + e, e};
Physical Curve("right") = Curve In BoundingBox{1 - e, -1 - e, -e, 1 + e, 1 + e, e};
Physical Curve("bottom") = Curve In BoundingBox{-1 - e, -1 - e, -e, 1 + e, -1 + e, e};
Physical Curve("top") = Curve In BoundingBox{-1 - e, 1 - e, -e, 1 + e, 1 + e, e};

MeshSize{ PointsOf{ Surface{:}; } } = size;
MeshSize{ PointsOf{ Surface{channel()}; } } = size / 2;
