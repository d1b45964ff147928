// A clarifier-thickener of laboratory size, in metres: a cylinder on a cone. The feed enters
// through the floor of a central well, and leaves by the outlet disc or the overflow annulus.
SetFactory("OpenCASCADE");
DefineConstant[cells = 16];  // along the tank's radius

radius = 0.4;  cone = 0.1;  top = 0.24;
outlet = 0.08;  well = 0.08;  feed = 0.18;  overflow = 0.34;

Cone(1) = {0, 0, 0, 0, 0, cone, outlet, radius};
Cylinder(2) = {0, 0, cone, 0, 0, top - cone, radius};
Cylinder(3) = {0, 0, feed, 0, 0, top, well};
BooleanUnion(4) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(5) = { Volume{4}; Delete; }{ Volume{3}; Delete; };

// This circle parts the lid from the overflow annulus.
Circle(100) = {0, 0, top, overflow};
BooleanFragments{ Volume{5}; Delete; }{ Curve{100}; Delete; }

e = 1e-4;  r = radius + e;
inlet() = Surface In BoundingBox{-r, -r, feed - e, r, r, feed + e};
drain() = Surface In BoundingBox{-r, -r, -e, r, r, e};
lid() = Surface In BoundingBox{-overflow - e, -overflow - e, top - e, overflow + e, overflow + e, top + e};
rim() = Surface In BoundingBox{-r, -r, top - e, r, r, top + e};
rim() -= lid();
wall() = Surface{:};
wall() -= {inlet(), drain(), rim()};

Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {drain()};
Physical Surface("overflow") = {rim()};
Physical Surface("wall") = {wall()};
Physical Volume("suspension") = Volume{:};

Mesh.MeshSizeMin = radius / cells;
Mesh.MeshSizeMax = radius / cells;
