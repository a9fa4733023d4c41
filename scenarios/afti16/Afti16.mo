model Afti16 "The AFTI-16 aircraft's longitudinal motion, linearised: unstable and ill-conditioned"
  input Real elevator(unit="deg", start=0) "Elevator angle";
  input Real flaperon(unit="deg", start=0) "Flaperon angle";
  output Real attack(unit="deg") = x[2] "Angle of attack";
  output Real pitch(unit="deg") = x[4] "Pitch angle";
  Real x[4](each start=0, each fixed=true) "Forward speed, angle of attack, pitch rate and pitch";
  parameter Real A[4, 4] = [
    -0.0151, -60.5651,        0, -32.174;
    -0.0001,  -1.3411,   0.9929,       0;
    0.00018,  43.2541, -0.86939,       0;
          0,        0,        1,       0] "State matrix (published)";
  parameter Real B[4, 2] = [
     -2.516, -13.136;
    -0.1689, -0.2514;
    -17.251, -1.5766;
          0,       0] "Input matrix (published)";
equation
  der(x) = A*x + B*{elevator, flaperon};
end Afti16;
