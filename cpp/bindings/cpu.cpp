// A module of its own, because even loading the AVX2 core can run AVX2 instructions.
#include <Python.h>

#include <array>

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace {

bool has_avx2_and_fma() {
#ifdef _MSC_VER
  int registers[4];
  __cpuid(registers, 1);
  constexpr int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
  if ((registers[2] & fma_osxsave_avx) != fma_osxsave_avx || (_xgetbv(0) & 6) != 6) return false;
  __cpuidex(registers, 7, 0);
  return (registers[1] & (1 << 5)) != 0;
#else
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

PyObject* query(PyObject* /*module*/, PyObject* /*arguments*/) {
  return PyBool_FromLong(has_avx2_and_fma() ? 1 : 0);
}

std::array<PyMethodDef, 2> methods{{{"has_avx2_and_fma", query, METH_NOARGS, nullptr}, {}}};
PyModuleDef definition{PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods.data(), {}, {}, {}, {}};

}  // namespace

// NOLINTNEXTLINE(bugprone-reserved-identifier): Python fixes the name
PyMODINIT_FUNC PyInit__cpu() { return PyModuleDef_Init(&definition); }
