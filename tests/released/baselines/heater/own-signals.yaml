# Written by `plantloop accept`. Lines through the [time, value] points follow each signal within its error.
format: 1
sample: 10.0
signals:
  "power":
    unit: "W"
    error: {abs: 0.05, rel: 0.0}
    points:
      - [0.0, 50.0]
      - [100.0, 50.0]
