#include "blas.hpp"

#include <pybind11/pybind11.h>

#include <Eigen/Core>
#include <array>
#include <tuple>

namespace rirka::bindings {
namespace {

/// In the order of the enumerators.
constexpr std::array routine_names{"sgemm",  "cgemm",  "sgemv",  "cgemv",  "dgemm", "zgemm",
                                   "dgemv",  "zgemv",  "dtrsm",  "ztrsm",  "dsyrk", "dgees",
                                   "zgees",  "dsyevd", "zheevd", "dsyev",  "zheev", "dgeqp3",
                                   "zgeqp3", "dorgqr", "zungqr", "dgeqrf", "zgeqrf"};
std::array<void*, routine_names.size()> routines{};

template <class T> struct Argument {
  T* given;
  [[nodiscard]] T* pointer() const { return given; }
};
template <> struct Argument<const int> {
  Argument(const int* given) : value(*given) {}
  [[nodiscard]] const BlasInteger* pointer() const { return &value; }
  BlasInteger value;
};

/// Eigen passes empty matrices with a stride of zero, which BLAS would report as an error.
template <class... T> int forward(Routine routine, const int* m, const int* n, T*... arguments) {
  using Function = void (*)(decltype(Argument<T>{arguments}.pointer())...);
  if (*m > 0 && *n > 0) {
    reinterpret_cast<Function>(address_of(routine))(Argument<T>{arguments}.pointer()...);
  }
  return 0;
}

}  // namespace

void borrow_blas() {
  pybind11::dict table;
  for (const char* library : {"scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"}) {
    table.attr("update")(pybind11::module_::import(library).attr("__pyx_capi__"));
  }
  for (std::size_t k = 0; k < routines.size(); ++k) {
    routines[k] = pybind11::capsule(table[routine_names[k]]).get_pointer();
  }
}

void* address_of(Routine routine) { return routines[static_cast<std::size_t>(routine)]; }

}  // namespace rirka::bindings

// The symbols that Eigen calls. They are hidden, so no other library sees them.
// NOLINTBEGIN(bugprone-macro-parentheses): Real is a type
#define RIRKA_FORWARD_PRODUCTS(x, Real)                                                           \
  int x##gemm_(const char* op_a, const char* op_b, const int* m, const int* n, const int* k,      \
               const Real* alpha, const Real* a, const int* lda, const Real* b, const int* ldb,   \
               const Real* beta, Real* c, const int* ldc) {                                       \
    return rirka::bindings::forward(rirka::bindings::Routine::x##gemm, m, n, op_a, op_b, m, n, k, \
                                    alpha, a, lda, b, ldb, beta, c, ldc);                         \
  }                                                                                               \
  int x##gemv_(const char* op, const int* m, const int* n, const Real* alpha, const Real* a,      \
               const int* lda, const Real* v, const int* step_v, const Real* beta, Real* y,       \
               const int* step_y) {                                                               \
    return rirka::bindings::forward(rirka::bindings::Routine::x##gemv, m, n, op, m, n, alpha, a,  \
                                    lda, v, step_v, beta, y, step_y);                             \
  }
// NOLINTEND(bugprone-macro-parentheses)
#define RIRKA_FORWARD_SOLVE(x)                                                                     \
  int x##trsm_(const char* side, const char* part, const char* op, const char* unit, const int* m, \
               const int* n, const double* alpha, const double* a, const int* lda, double* b,      \
               const int* ldb) {                                                                   \
    return rirka::bindings::forward(rirka::bindings::Routine::x##trsm, m, n, side, part, op, unit, \
                                    m, n, alpha, a, lda, b, ldb);                                  \
  }
extern "C" {
RIRKA_FORWARD_PRODUCTS(s, float)
RIRKA_FORWARD_PRODUCTS(c, float)
RIRKA_FORWARD_PRODUCTS(d, double)
RIRKA_FORWARD_PRODUCTS(z, double)
RIRKA_FORWARD_SOLVE(d)
RIRKA_FORWARD_SOLVE(z)
int dsyrk_(const char* part, const char* op, const int* n, const int* k, const double* alpha,
           const double* a, const int* lda, const double* beta, double* c, const int* ldc) {
  return rirka::bindings::forward(rirka::bindings::Routine::dsyrk, n, k, part, op, n, k, alpha, a,
                                  lda, beta, c, ldc);
}
}
#undef RIRKA_FORWARD_PRODUCTS
#undef RIRKA_FORWARD_SOLVE
