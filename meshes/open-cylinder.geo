// A cylinder of diameter 1 in a circle of still air.
SetFactory("OpenCASCADE");
DefineConstant[cells = 10];
R = 10;
Disk(1) = {0, 0, 0, R}; Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
in() = Curve In BoundingBox{-0.51, -0.51, -1, 0.51, 0.51, 1};
out() = Abs(Boundary{Surface{3};}); out() -= {in()};
Physical Curve("cylinder") = {in()}; Physical Curve("far") = {out()};
Physical Surface("air") = {3};
Field[1] = MathEval;  // fine on the cylinder and along the plume
Field[1].F = Sprintf("(0.2 + 1.6*Sqrt(x^2 + Min(y,0)^2 + 0.03*Max(y,0)^2))/%g", cells);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
