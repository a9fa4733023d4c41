within Parts;
package Heat
  connector Port
    Temperature T;
    flow Real Q(unit="W");
  end Port;

  model Mass
    parameter Real C;
    parameter Start start = Start.free annotation (Evaluate=true);
    Temperature T = port.T;
    Port port;
  initial equation
    if start == Start.steady then
      der(T) = 0;
    end if;
  equation
    C*der(T) = port.Q;
  end Mass;

  model Wall
    parameter Real G;
    Port a, b;
  equation
    a.Q = G*(a.T - b.T);
    a.Q + b.Q = 0;
  end Wall;

  model Heater
    RealInput Q;
    Port port(Q=-Q);
  end Heater;

  model Outside
    RealInput T;
    Port port(T=T);
  end Outside;
end Heat;
