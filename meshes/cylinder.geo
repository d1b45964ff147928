// The channel and cylinder of Schaefer and Turek (1996), in metres.
SetFactory("OpenCASCADE");
DefineConstant[cells = 12];  // across the channel; those on the cylinder are a sixth as long

Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

e = 1e-4;
cylinder() = Curve In BoundingBox{0.15 - e, 0.15 - e, -e, 0.25 + e, 0.25 + e, e};
Physical Curve("cylinder") = {cylinder()};
Physical Curve("inlet") = Curve In BoundingBox{-e, -e, -e, e, 0.41 + e, e};
Physical Curve("outlet") = Curve In BoundingBox{2.2 - e, -e, -e, 2.2 + e, 0.41 + e, e};
floor() = Curve In BoundingBox{-e, -e, -e, 2.2 + e, e, e};
lid() = Curve In BoundingBox{-e, 0.41 - e, -e, 2.2 + e, 0.41 + e, e};
Physical Curve("walls") = {floor(), lid()};
Physical Surface("fluid") = {3};

MeshSize{:} = 0.41 / cells;
MeshSize{PointsOf{Curve{cylinder()};}} = 0.41 / cells / 6;
