static inline double py_min(double a, double b) { return b < a ? b : a; }

static inline double py_max(double a, double b) { return b > a ? b : a; }

static inline long py_min_long(long a, long b) { return b < a ? b : a; }

static inline long py_max_long(long a, long b) { return b > a ? b : a; }

static inline long py_wrap(long index, long size) { return index < 0 ? index + size : index; }

static inline long py_modulo_long(long a, long b) {
  long rest = b ? a % b : 0;
  return rest && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline long py_divide_long(long a, long b) { return b ? (a - py_modulo_long(a, b)) / b : 0; }

static inline double py_modulo(double a, double b) {
  double rest = fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline double py_divide(double a, double b) {
  return b != 0 ? round((a - py_modulo(a, b)) / b) : a / b;
}
