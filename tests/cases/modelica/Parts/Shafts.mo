within Parts;
package Shafts
  connector Flange
    Angle phi;
    flow Real tau(unit="N.m");
  end Flange;

  partial model TwoFlanges
    Flange a, b;
  end TwoFlanges;

  model Inertia
    extends TwoFlanges;
    parameter Real J(min=0, start=1);
    parameter StateSelect stateSelect = StateSelect.default;
    Angle phi(stateSelect=stateSelect) = a.phi;
    Speed w(stateSelect=stateSelect) = der(phi);
  equation
    b.phi = phi;
    J*der(w) = a.tau + b.tau;
  end Inertia;

  model Gear
    extends TwoFlanges;
    parameter Real ratio;
  equation
    a.phi = ratio*b.phi;
    0 = ratio*a.tau + b.tau;
  end Gear;

  model Torque
    RealInput tau;
    Flange flange(tau=-tau);
  end Torque;

  model Brake "Dry friction, which holds the shaft until the torque on it is beyond the limit"
    parameter Real limit;
    Flange flange;
    Speed w = der(flange.phi);
    Integer way(start=0, fixed=true) "0 while it holds";
  protected
    Real s "The torque while it holds, and otherwise the acceleration, plus the friction";
    Integer slip = if pre(way) <> 0 then pre(way) elseif s > limit then 1 elseif s < -limit then -1 else 0;
  equation
    flange.tau = if slip == 0 then s else slip*limit;
    der(w) = if slip == 0 then 0 else s - slip*limit;
    way = if slip == 1 and w > 0 then 1 elseif slip == -1 and w < 0 then -1 else 0;
  end Brake;
end Shafts;
