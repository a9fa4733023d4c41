within Parts;
package Electric
  connector Pin
    Real v(unit="V");
    flow Real i(unit="A");
  end Pin;

  partial model OnePort
    Pin p, n;
    Real v(unit="V") = p.v - n.v;
    Real i(unit="A") = p.i;
  equation
    p.i + n.i = 0;
  end OnePort;

  model Ground
    Pin p(v=0);
  end Ground;

  model Supply
    extends OnePort;
    RealInput volts;
  equation
    v = volts;
  end Supply;

  model Resistor
    extends OnePort;
    parameter Real R(start=1);
    parameter Boolean warms = false annotation (Evaluate=true);
    Heat.Port port(Q=-v*i) if warms;
  equation
    v = R*i;
  end Resistor;

  model Inductor
    extends OnePort(i(start=0));
    parameter Real L(start=1);
  equation
    L*der(i) = v;
  end Inductor;

  model Capacitor
    extends OnePort(v(start=0));
    parameter Real C(start=1);
  equation
    i = C*der(v);
  end Capacitor;

  model Diode "Ideal, along a curve with the parameter s"
    extends OnePort;
    Boolean off(start=true) = s < 0;
  protected
    Real s;
  equation
    v = s*(if off then 1 else 1e-9);
    i = s*(if off then 1e-9 else 1);
  end Diode;

  model Emf
    extends OnePort;
    parameter Real k;
    Shafts.Flange flange;
  equation
    k*der(flange.phi) = v;
    flange.tau = -k*i;
  end Emf;
end Electric;
