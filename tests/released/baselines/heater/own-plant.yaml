# Written by `plantloop accept`. Lines through the [time, value] points follow each signal within its error.
format: 1
sample: 10.0
signals:
  "temperature":
    unit: "degC"
    error: {abs: 0.005, rel: 0.0}
    points:
      - [0.0, 20.0]
      - [10.0, 21.813]
      - [20.0, 23.297]
      - [30.0, 24.512]
      - [40.0, 25.507]
      - [50.0, 26.321]
      - [60.0, 26.988]
      - [70.0, 27.534]
      - [80.0, 27.981]
      - [90.0, 28.347]
      - [100.0, 28.647]
