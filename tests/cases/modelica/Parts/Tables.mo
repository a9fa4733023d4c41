within Parts;
package Tables "Blocks that call the Standard Library's table functions, by their names in C"
  type Smoothness = enumeration(linear, akima, constantSegments, fritschButland, steffen, modifiedAkima);
  type Extrapolation = enumeration(hold, lastTwoPoints, periodic, none);

  partial function Opening
    input String tableName, fileName;
    input Real table[:, :];
    input Smoothness smoothness;
    input Extrapolation extrapolation;
  end Opening;

  class TimeData
    extends ExternalObject;
    function constructor
      extends Opening;
      input Integer columns[:];
      input Real startTime, shiftTime;
      input Integer nHeaderLines;
      output TimeData data;
    external "C" data = ModelicaStandardTables_CombiTimeTable_init3(table);
    end constructor;
    function destructor
      input TimeData data;
    external "C" ModelicaStandardTables_CombiTimeTable_close(data);
    end destructor;
  end TimeData;

  class CurveData
    extends ExternalObject;
    function constructor
      extends Opening;
      input Integer columns[:];
      output CurveData data;
    external "C" data = ModelicaStandardTables_CombiTable1D_init3(table);
    end constructor;
    function destructor
      input CurveData data;
    external "C" ModelicaStandardTables_CombiTable1D_close(data);
    end destructor;
  end CurveData;

  class MapData
    extends ExternalObject;
    function constructor
      extends Opening;
      output MapData data;
    external "C" data = ModelicaStandardTables_CombiTable2D_init3(table);
    end constructor;
    function destructor
      input MapData data;
    external "C" ModelicaStandardTables_CombiTable2D_close(data);
    end destructor;
  end MapData;

  function atTime
    input TimeData data;
    input Integer column;
    input Real t;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTimeTable_getValue(data, column, t);
  end atTime;

  function onCurve
    input CurveData data;
    input Integer column;
    input Real u;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTable1D_getValue(data, column, u);
  end onCurve;

  function onMap
    input MapData data;
    input Real u1, u2;
    output Real y;
  external "C" y = ModelicaStandardTables_CombiTable2D_getValue(data, u1, u2);
  end onMap;

  partial block Table
    parameter Real table[:, :] = fill(0.0, 0, 2);
    parameter String tableName = "NoName", fileName = "NoName";
    parameter Smoothness smoothness = Smoothness.linear;
    parameter Extrapolation extrapolation = Extrapolation.lastTwoPoints;
    RealOutput y;
  end Table;

  block Schedule
    extends Table;
    parameter Real startTime = 0, shiftTime = startTime;
    parameter Integer nHeaderLines = 0;
  protected
    parameter TimeData data = TimeData(tableName, fileName, table, smoothness, extrapolation, {2}, startTime, shiftTime,
      nHeaderLines);
  equation
    y = atTime(data, 1, time);
  end Schedule;

  block Curve
    extends Table;
    RealInput u;
  protected
    parameter CurveData data = CurveData(tableName, fileName, table, smoothness, extrapolation, {2});
  equation
    y = onCurve(data, 1, u);
  end Curve;

  block Map
    extends Table;
    RealInput u1, u2;
  protected
    parameter MapData data = MapData(tableName, fileName, table, smoothness, extrapolation);
  equation
    y = onMap(data, u1, u2);
  end Map;
end Tables;
