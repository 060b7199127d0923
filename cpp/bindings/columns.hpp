// Block Gram-Schmidt for the Python code that samples a response.
#pragma once

#include "conversions.hpp"
#include "linalg/basis.hpp"
#include "linalg/dense.hpp"
#include "linalg/tall.hpp"

namespace rirka::bindings {

/// An orthonormal basis on the workers of a problem.
template <class S> struct Columns {
  template <class T>
  Columns(Problem<T>& problem, Index rows) : workers(problem.workers), basis(workers, rows) {}
  Workers& workers;
  Basis<S> basis;
  Interleaved<S> newest;

  /// The rows from `first` on of Q^H matrix Q.
  Matrix<S> rows_of(const py::object& source, Index first) {
    Sparse<S> matrix;
    read_sparse(source, matrix);
    const View<S> Q = basis.vectors();
    require_rows(matrix.rows(), Q.rows());
    require_rows(matrix.cols(), Q.rows());
    const Index count = Q.cols() - std::clamp<Index>(first, 0, Q.cols());
    const Release release;
    newest.assign(workers, Q.rightCols(count));
    return Tall<S>::sum(workers, Q.rows(), [&](Index row, Index rows) {
      return product(newest.adjoint_times({&matrix}, row, rows).topRows(count),
                     Q.middleRows(row, rows));
    });
  }
};

template <class S> void bind_columns(py::module_& module, const char* name) {
  using C = Columns<S>;
  py::class_<C>(module, name, py::module_local())
      .def(py::init<Problem<double>&, Index>())
      .def(py::init<Problem<Complex>&, Index>())
      .def("__len__", [](const C& c) { return c.basis.size(); })
      .def("reserve", [](C& c, Index capacity) { c.basis.reserve(capacity); })
      .def("extend",
           [](C& c, Matrix<S> block) {
             require_rows(block.rows(), c.basis.vectors().rows());
             const Release release;
             c.basis.extend(unit_columns(std::move(block)), {1e-12, gram_resolution});
           })
      .def(
          "since",
          [](const C& c, Index first) {
            const Index size = c.basis.size();
            return Matrix<S>(c.basis.vectors().rightCols(std::clamp<Index>(size - first, 0, size)));
          })
      .def("rows_of", &C::rows_of)
      .def("coordinates",
           [](const C& c, const Matrix<S>& block) {
             require_rows(block.rows(), c.basis.vectors().rows());
             const Release release;
             return Tall<S>::inner(c.workers, c.basis.vectors(), block);
           })
      .def("times", [](const C& c, const Matrix<S>& small) {
        require_rows(small.rows(), c.basis.size());
        const Release release;
        return Tall<S>::times(c.workers, c.basis.vectors(), small);
      });
}

}  // namespace rirka::bindings
