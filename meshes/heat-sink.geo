// Half of a heat sink with five plate fins on an upright board, in open air. Lengths are in mm.
SetFactory("OpenCASCADE");
DefineConstant[cells = 8]; // along a fin
tall = 50; base = 4; reach = 34; thickness = 2; pitch = 10;
Box(1) = {0, 0, 0, 2*pitch + thickness/2, base, tall};
Box(2) = {0, base, 0, thickness/2, reach - base, tall};
Box(3) = {pitch - thickness/2, base, 0, thickness, reach - base, tall};
Box(4) = {2*pitch - thickness/2, base, 0, thickness, reach - base, tall};
BooleanUnion(5) = {Volume{1}; Delete;}{Volume{2:4}; Delete;};
Box(6) = {0, 0, -30, 45, 60, 160};
Rectangle(100) = {0, 15, 0, 10, 20};
Rotate{{1, 0, 0}, {0, 0, 0}, Pi/2}{Surface{100};}
BooleanFragments{Volume{5, 6}; Surface{100}; Delete;}{}
e = 0.01;
metal() = Volume In BoundingBox{-e, -e, -e, 21 + e, reach + e, tall + e};
air() = Volume{:};
air() -= metal();
Physical Volume("aluminium") = {metal()};
Physical Volume("air") = {air()};
Physical Surface("chip") = Surface In BoundingBox{-e, -e, 15 - e, 10 + e, e, 35 + e};
Physical Surface("symmetry") = Surface In BoundingBox{-e, -e, -999, e, 999, 999};
Physical Surface("open") = {
  Surface In BoundingBox{45 - e, -e, -999, 999, 999, 999},
  Surface In BoundingBox{-e, 60 - e, -999, 999, 999, 999},
  Surface In BoundingBox{-e, -e, -999, 999, 999, -30 + e},
  Surface In BoundingBox{-e, -e, 130 - e, 999, 999, 999}
};
MeshSize{PointsOf{Volume{:};}} = 2.4*tall/cells;
MeshSize{PointsOf{Volume{metal()};}} = tall/cells;
