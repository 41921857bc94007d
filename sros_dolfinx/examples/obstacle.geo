// The source of obstacle.msh:  gmsh -2 -format msh41 -bin obstacle.geo
h = 2.4;
Point(1) = {0, 0, 0, 2*h};  Point(2) = {200, 0, 0, 1.6*h};  Point(3) = {200, 80, 0, 1.6*h};  Point(4) = {0, 80, 0, 2*h};
Point(5) = {0, 48, 0, h/2};  Point(6) = {0, 32, 0, h/2};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 5};  Line(5) = {5, 6};  Line(6) = {6, 1};
Point(7) = {70, 38, 0};  Point(8) = {82, 38, 0, h/2.5};  Point(9) = {58, 38, 0, h/2.5};
Circle(7) = {8, 7, 9};  Circle(8) = {9, 7, 8};
Point(10) = {115, 44, 0, h/1.5};  Point(11) = {150, 48, 0, h/1.5};  Point(12) = {150, 62, 0, h};  Point(13) = {115, 58, 0, h};
Line(9) = {10, 11};  Line(10) = {11, 12};  Line(11) = {12, 13};  Line(12) = {13, 10};
Curve Loop(1) = {1:6};  Curve Loop(2) = {7, 8};  Curve Loop(3) = {9:12};
Plane Surface(1) = {1, 2, 3};  Plane Surface(2) = {3};
Physical Curve("upstream") = {4, 5, 6};
Physical Curve("source") = {5};
Physical Curve("downstream") = {2};
Physical Curve("obstacle") = {7, 8};
Physical Surface("sand") = {1};
Physical Surface("silt") = {2};
