# Written by `plantloop accept`. Lines through the [time, value] points follow each signal within its error.
format: 1
sample: 10.0
signals:
  "temperature":
    unit: "degC"
    error: {abs: 0.005, rel: 0.0}
    points:
      - [0.0, 20.0]
      - [10.0, 25.438]
      - [20.0, 29.89]
      - [30.0, 33.536]
      - [40.0, 36.52]
      - [50.0, 38.964]
      - [60.0, 40.964]
      - [70.0, 42.602]
      - [80.0, 43.943]
      - [90.0, 45.041]
      - [100.0, 45.94]
