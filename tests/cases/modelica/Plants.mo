package Plants "As users build plants: from a library"
  import Parts.Electric;
  import Parts.Shafts.*;

  model Motor
    input Real volts(start=12);
    output Real speed = rotor.w;
    Electric.Supply supply(volts=volts);
    Electric.Resistor resistor(R=1);
    Electric.Inductor inductor(L=0.01, i(fixed=true));
    Electric.Emf emf(k=0.1);
    Electric.Ground ground;
    Inertia rotor(J=0.001, phi(start=0, fixed=true), w(start=0, fixed=true)), load(J=0.1);
    Gear gear(ratio=10);
  equation
    connect(supply.p, resistor.p);
    connect(resistor.n, inductor.p);
    connect(inductor.n, emf.p);
    connect(emf.n, supply.n);
    connect(supply.n, ground.p);
    connect(emf.flange, rotor.a);
    connect(rotor.b, gear.a);
    connect(gear.b, load.a);
  end Motor;

  model Room
    input Real power(start=1000);
    output Real temperature = air.T;
    Parts.Heat.Mass air(C=2e5, T(fixed=true));
    Parts.Heat.Wall wall(G=100);
    Parts.Heat.Heater heater(Q=power);
    Parts.Heat.Outside outside;
    Parts.Tables.Schedule weather(tableName="weather", fileName="modelica://Parts/Resources/weather.txt");
  equation
    connect(weather.y, outside.T);
    connect(outside.port, wall.a);
    connect(wall.b, air.port);
    connect(heater.port, air.port);
  end Room;

  model Braked "Held until t = 1, driven until t = 3, and at rest again from t = 5 on"
    output Real speed = shaft.w;
    Torque drive(tau=if time < 3 then time else 0);
    Inertia shaft(J=1, phi(fixed=true), w(fixed=true));
    Brake brake(limit=1);
  equation
    connect(drive.flange, shaft.a);
    connect(shaft.b, brake.flange);
  end Braked;

  model PeakHolder "A capacitor behind an ideal diode keeps the largest voltage so far"
    output Real held = capacitor.v;
    Electric.Supply supply(volts=time*sin(10*time));
    Electric.Resistor resistor(R=1e-3);
    Electric.Diode diode;
    Electric.Capacitor capacitor(C=1e-3, v(fixed=true));
    Electric.Ground ground;
  equation
    connect(supply.p, resistor.p);
    connect(resistor.n, diode.p);
    connect(diode.n, capacitor.p);
    connect(capacitor.n, supply.n);
    connect(supply.n, ground.p);
  end PeakHolder;
end Plants;
