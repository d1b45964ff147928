// Half a section through a tank of 200 l, with a radial diffuser under its lid and one on its floor.
SetFactory("OpenCASCADE");
DefineConstant[cells = 6];
radius = 0.25; height = 1; disc = 0.08; gap = 0.03;
Rectangle(1) = {0, 0, 0, radius, height};
Rectangle(2) = {0, height - gap, 0, disc, gap};
Rectangle(3) = {0, 0, 0, disc, gap};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
e = 1e-4;
Physical Curve("inlet") = Curve In BoundingBox{disc - e, height - gap - e, -e, disc + e, height + e, e};
Physical Curve("outlet") = Curve In BoundingBox{disc - e, -e, -e, disc + e, gap + e, e};
Physical Curve("shell") = Curve In BoundingBox{radius - e, -e, -e, radius + e, height + e, e};
Physical Surface("water") = {4};
Mesh.MeshSizeMax = radius / cells;
