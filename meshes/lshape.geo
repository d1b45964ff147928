// The square (-1, 1)^2 without its upper right quarter, meshed in a regular pattern.
DefineConstant[cells = 20];  // per unit length

Point(1) = {-1, -1, 0}; Point(2) = {0, -1, 0}; Point(3) = {1, -1, 0};
Point(4) = {-1, 0, 0};  Point(5) = {0, 0, 0};  Point(6) = {1, 0, 0};
Point(7) = {-1, 1, 0};  Point(8) = {0, 1, 0};

Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6}; Line(5) = {7, 8};
Line(6) = {1, 4}; Line(7) = {2, 5}; Line(8) = {3, 6}; Line(9) = {4, 7}; Line(10) = {5, 8};

Curve Loop(1) = {1, 7, -3, -6};  Plane Surface(1) = {1};
Curve Loop(2) = {2, 8, -4, -7};  Plane Surface(2) = {2};
Curve Loop(3) = {3, 10, -5, -9}; Plane Surface(3) = {3};

Transfinite Curve{:} = cells + 1;
Transfinite Surface{:};

Physical Curve("outer") = {1, 2, 5, 6, 8, 9};
Physical Curve("notch") = {4, 10};
Physical Surface("fluid") = {1, 2, 3};
