// Half of a sealed box of air, in metres. A heat sink with fifteen pins stands on its back wall.
SetFactory("OpenCASCADE");
DefineConstant[cells = 8]; // along a pin
DefineConstant[round = 0]; // 1 makes the pins round
width = 0.003; reach = 0.025;
Box(1) = {0, 0, 0, 0.04, 0.05, 0.1};
Box(2) = {0, 0, 0.02, 0.022, 0.004, 0.04};
For pin In {0:14}
  x = 0.0035 + 0.007*Floor(pin/5);
  z = 0.025 + 0.0075*(pin % 5);
  If (round)
    Cylinder(10 + pin) = {x, 0.004, z, 0, reach, 0, width/2};
  Else
    Box(10 + pin) = {x - width/2, 0.004, z - width/2, width, reach, width};
  EndIf
EndFor
BooleanDifference(100) = {Volume{1}; Delete;}{Volume{2, 10:24}; Delete;};
e = 1e-5;
sink() = Surface In BoundingBox{-e, -e, 0.02 - e, 0.022 + e, 0.029 + e, 0.06 + e};
symmetry() = Surface In BoundingBox{-e, -e, -e, e, 1, 1};
board() = Surface In BoundingBox{-e, -e, -e, 1, e, 1};
casing() = Surface{:};
casing() -= {sink(), symmetry(), board()};
Physical Surface("sink") = {sink()};
Physical Surface("board") = {board()};
Physical Surface("symmetry") = {symmetry()};
Physical Surface("casing") = {casing()};
Physical Volume("air") = {100};
MeshSize{PointsOf{Volume{100};}} = 1.5*reach/cells;
MeshSize{PointsOf{Surface{sink()};}} = reach/cells;
Mesh.MeshSizeFromCurvature = 4*round; // cells round a pin
Mesh.Algorithm3D = 10;
