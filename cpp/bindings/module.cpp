// The private extension module. python/rirka/_core.pyi documents it.
#include "conversions.hpp"
#include "linalg/dense.hpp"
#include "linalg/symmetry.hpp"
#include "project/stability.hpp"

namespace rirka::bindings {
namespace {

using Release = py::gil_scoped_release;
using FactorHandle = std::shared_ptr<ShiftedFactor>;

Side side_of(bool adjoint) { return adjoint ? Side::left : Side::right; }

void require_rows(Index rows, Index expected) {
  if (rows != expected) throw std::invalid_argument("the block has the wrong number of rows");
}

template <class S>
std::unique_ptr<Problem<S>> make_problem(const py::sequence& matrices,
                                         const py::object& second_order,
                                         const py::object& settings) {
  Model<S> model{matrices[0].cast<Sparse<S>>(), matrices[1].cast<Sparse<S>>(),
                 matrices[2].cast<Matrix<S>>(), matrices[3].cast<Matrix<S>>(), std::nullopt};
  if (!second_order.is_none()) {
    const py::sequence parts = second_order;
    model.second_order = {parts[0].cast<Sparse<S>>(), parts[1].cast<Sparse<S>>(),
                          parts[2].cast<Sparse<S>>()};
  }
  Resources resources;
  resources.threads = settings.attr("threads").cast<int>();
  resources.factor_budget = settings.attr("factor_budget").cast<double>();
  resources.sparse = {to_dissection(settings.attr("dissection")),
                      settings.attr("memory_limit").cast<double>()};
  if (!settings.attr("solver").is_none()) {
    resources.solver = std::make_shared<PythonSolver>(settings.attr("solver"));
  }
  resources.poll = signal_poll();
  const Release release;
  return std::make_unique<Problem<S>>(std::move(model), resources);
}

template <class S>
std::vector<FactorHandle> factorize(Problem<S>& problem, const std::vector<Complex>& shifts,
                                    bool step_aside) {
  const Release release;
  std::vector<FactorHandle> factors(shifts.size());
  problem.run_factorizations(length(shifts), [&](Index k) {
    factors[k] = std::const_pointer_cast<ShiftedFactor>(
        step_aside ? problem.factorize_near(shifts[k]) : problem.factorize(shifts[k]));
  });
  return factors;
}

template <class S, class T>
Matrix<T> solve(Problem<S>& problem, const FactorHandle& factor, Matrix<T> x, bool adjoint) {
  require_rows(x.rows(), problem.size());
  const Release release;
  const Index width = problem.solver->concurrent() ? 4 : std::max<Index>(x.cols(), 1);
  const auto solve_part = [&](Index k) {
    const Index count = std::min(width, x.cols() - k * width);
    factor->solve_in_place(Span<T>(x.middleCols(k * width, count)), side_of(adjoint));
  };
  problem.workers.run((x.cols() + width - 1) / width, solve_part);
  return x;
}

template <class S> py::dict statistics(const Problem<S>& problem) {
  py::dict seconds;
  for (std::size_t k = 0; k < phase_names.size(); ++k) {
    seconds[phase_names[k]] = problem.counters.seconds[k];
  }
  return py::dict("factorizations"_a = problem.counters.factorizations.load(),
                  "solves"_a = problem.counters.solves.load(), "seconds"_a = seconds);
}

template <class S> void bind_problem(py::module_& module, const char* name) {
  using P = Problem<S>;
  py::class_<P>(module, name, py::module_local())
      .def(py::init(&make_problem<S>))
      .def("scaling", [](const P& p) { return std::pair(p.scaling.left, p.scaling.right); })
      .def("ports", [](const P& p) { return std::pair(p.ports.right, p.ports.left); })
      .def("deflate",
           [](P& p, Matrix<S> B, Matrix<S> adjoint_C) {
             require_rows(B.rows(), p.size());
             require_rows(adjoint_C.rows(), p.size());
             p.ports = {std::move(B), std::move(adjoint_C)};
             p.singular_E = true;
           })
      .def("top_frequency", [](const P& p) { return p.pencil->top_frequency(); })
      .def("cost",
           [](const P& p) {
             const SolverCost cost = p.solver->cost();
             return std::tuple(cost.factorization, cost.solve, cost.bytes);
           })
      .def("set_tolerance", [](P& p, double tolerance) { p.solver->set_tolerance(tolerance); })
      .def("factorize", &factorize<S>)
      .def("solve_real", &solve<S, double>)
      .def("solve_complex", &solve<S, Complex>)
      .def("statistics", &statistics<S>)
      .def("check_stability",
           [](P& p) {
             const Release release;
             return std::const_pointer_cast<ShiftedFactor>(
                 StabilityCheck<S>(p).factorize_origin().front());
           })
      .def("check_near",
           [](P& p, const FactorHandle& factor) {
             const Release release;
             StabilityCheck<S>(p).check_near(*factor);
           })
      .def("confirm_pole",
           [](P& p, Complex suspect) {
             const Release release;
             StabilityCheck<S>(p).confirm(suspect);
           })
      .def("reduce",
           [](P& p, const py::object& settings) {
             const Options<S> options = to_options<S>(settings);
             return to_dict([&] {
               const Release release;
               return reduce(p, options);
             }());
           })
      .def("error_curve", [](P& p, const std::vector<Index>& orders, const py::object& settings) {
        const Options<S> options = to_options<S>(settings);
        const Release release;
        return error_curve(p, orders, options);
      });
}

py::dict build_config() {
#if defined(__VERSION__)
  const std::string compiler = __VERSION__;
#else
  const std::string compiler = "MSVC " + std::to_string(_MSC_FULL_VER);
#endif
  const std::string eigen = std::to_string(EIGEN_WORLD_VERSION) + "." +
                            std::to_string(EIGEN_MAJOR_VERSION) + "." +
                            std::to_string(EIGEN_MINOR_VERSION);
  return py::dict("simd"_a = instruction_sets(), "eigen"_a = eigen, "compiler"_a = compiler);
}

void bind(py::module_& module) {
  py::register_local_exception_translator(&translate_error);
  py::class_<ShiftedFactor, FactorHandle>(module, "Factor", py::module_local())
      .def_property_readonly("shift", &ShiftedFactor::shift)
      .def_property_readonly("real", &ShiftedFactor::real);
  bind_problem<double>(module, "RealProblem");
  bind_problem<Complex>(module, "ComplexProblem");
  module.def("real_symmetry", &equals_mirror_image<double>);
  module.def("complex_symmetry", &equals_mirror_image<Complex>);
  module.def("build_config", &build_config);
}

}  // namespace
}  // namespace rirka::bindings

PYBIND11_MODULE(_native, module) { rirka::bindings::bind(module); }
