// A spherical shell of unit thickness, in hexahedra: a cube's six faces, blown up onto two spheres.
// `cells` lie along each of the cube's edges, and as many across the shell.
DefineConstant[cells = 2];
radii[] = {11 / 9, 20 / 9};
// The cube's corner i has the signs of its bits. An edge joins two corners, and a face has four edges.
from[] = {0, 1, 3, 2, 4, 5, 7, 6, 0, 1, 3, 2};
to[] = {1, 3, 2, 0, 5, 7, 6, 4, 4, 5, 7, 6};
faces[] = {1, 2, 3, 4,  5, 6, 7, 8,  1, 10, -5, -9,  2, 11, -6, -10,  3, 12, -7, -11,  4, 9, -8, -12};
Point(1) = {0, 0, 0};
For k In {0:1}
  first = 100 * (k + 1); a = radii[k] / Sqrt(3);
  For i In {0:7}
    Point(first + i) = {a * (2 * (i % 2) - 1), a * (2 * (Floor(i / 2) % 2) - 1), a * (2 * Floor(i / 4) - 1)};
  EndFor
  For i In {0:11}
    Circle(first + 1 + i) = {first + from[i], 1, first + to[i]};
  EndFor
  For i In {0:5}
    For j In {0:3}
      edge = faces[4 * i + j]; loop[j] = edge + first * edge / Abs(edge);
    EndFor
    Curve Loop(first + i) = loop[]; Surface(first + i) = {first + i} In Sphere {1};
  EndFor
EndFor
For i In {0:7}
  Line(300 + i) = {100 + i, 200 + i};
EndFor
For i In {0:11}
  Curve Loop(301 + i) = {101 + i, 300 + to[i], -(201 + i), -(300 + from[i])};
  Plane Surface(301 + i) = {301 + i};
EndFor
For i In {0:5}
  For j In {0:3}
    walls[j] = 300 + Abs(faces[4 * i + j]);
  EndFor
  Surface Loop(1 + i) = {100 + i, 200 + i, walls[]}; Volume(1 + i) = {1 + i};
EndFor
Transfinite Curve{:} = cells + 1;
Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{:};
Physical Surface("core") = {100:105};
Physical Surface("top") = {200:205};
Physical Volume("mantle") = {1:6};
