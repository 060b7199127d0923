// The private extension module. python/rirka/_core.pyi documents it.
#include "blas.hpp"
#include "columns.hpp"
#include "conversions.hpp"
#include "engine/adi.hpp"
#include "engine/measure.hpp"
#include "fits.hpp"
#include "levels.hpp"
#include "linalg/dense.hpp"
#include "linalg/entries.hpp"
#include "reduce.hpp"
#include "solve/ordering.hpp"

namespace rirka::bindings {
namespace {

using FactorHandle = std::shared_ptr<ShiftedFactor>;

Side side_of(bool adjoint) { return adjoint ? Side::left : Side::right; }

template <class S>
std::unique_ptr<Problem<S>> make_problem(const py::sequence& matrices, Matrix<S> B, Matrix<S> C,
                                         const py::object& settings) {
  Model<S> model{{}, {}, std::move(B), std::move(C), std::nullopt};
  if (matrices.size() == 2) {
    read_sparse(matrices[0], model.A);
    read_sparse(matrices[1], model.E);
  } else {
    SecondOrder<S>& target = model.second_order.emplace();
    read_sparse(matrices[0], target.M);
    read_sparse(matrices[1], target.damping);
    read_sparse(matrices[2], target.K);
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

template <class Work> auto released(const Work& work) {
  const Release release;
  return work();
}

template <class S>
py::object measure_against(Problem<S>& problem, const Triple& rom, double accuracy, bool densely) {
  auto found = released([&] { return measure(problem, to_model(rom), accuracy, densely); });
  if (!found) return py::none();
  return py::make_tuple(found->norm, found->error, found->uncertainty, to_tuple(found->stand_in));
}

template <class S, class Owner>
auto bases_for(Owner& owner, const std::array<Matrix<S>, 3>& ABC, const py::object& nodes) {
  const auto& [A, B, C] = ABC;
  const Rule rule = to_rule(nodes);
  const Release release;
  auto [V, W] = owner.bases({A, Matrix<S>::Identity(A.rows(), A.rows()), B, C}, rule);
  return std::pair(std::move(V), std::move(W));
}

template <class S> void bind_follower(py::module_& module, const char* name) {
  using F = Follower<S>;
  py::class_<F>(module, name, py::module_local())
      .def("response", [](const F& f) { return to_tuple(f.response()); })
      .def("grow",
           [](F& f, const py::function& rule) {
             const Release release;
             return f.grow([&] { return with_python([&] { return to_rule(rule()); }); });
           })
      .def("bases", &bases_for<S, F>);
}

template <class S>
std::unique_ptr<Reducer<S>> make_reducer(Problem<S>& problem, const py::object& settings) {
  const auto band = settings.attr("band").cast<std::optional<std::pair<double, double>>>();
  return std::make_unique<Reducer<S>>(problem, to_options<S>(settings),
                                      band ? std::optional(to_band(*band)) : std::nullopt);
}

template <class S> void bind_reducer(py::module_& module, const char* name) {
  using R = Reducer<S>;
  py::class_<R>(module, name, py::module_local())
      .def("reduce", [](R& r) { return to_dict(released([&] { return r.reduce(); })); })
      .def("error_curve", &R::error_curve, py::call_guard<Release>())
      .def("explore", &R::explore, py::call_guard<Release>())
      .def("sketch", [](R& r) { return to_dict(released([&] { return r.sketch(); })); })
      .def("rich_model",
           [](R& r, Index most) {
             const Release release;
             auto [rom, V] = r.rich_model(most);
             return std::tuple(rom.A, rom.B, rom.C, std::move(V));
           })
      .def("refine",
           [](R& r, const py::object& given) {
             const Points points = to_points<S>(given);
             return to_tuple(released([&] { return r.refine(points); }));
           })
      .def("bases", &bases_for<S, R>)
      .def("findings", [](const R& r) { return to_dict(r.findings()); });
}

template <class S> void bind_adi(py::module_& module, const char* name) {
  using A = Adi<S>;
  py::class_<A>(module, name, py::module_local())
      .def_property_readonly("adjoint", &A::adjoint)
      .def_property_readonly("left", &A::left)
      .def_property_readonly("seconds", &A::seconds)
      .def("cycle", &A::cycle, py::call_guard<Release>());
}

/// Calls work(check) without the GIL.
template <class S, class Work> auto with_check(Problem<S>& problem, const Work& work) {
  const Release release;
  Findings findings;
  StabilityCheck<S> check(problem, findings);
  work(check);
  return findings;
}

template <class S> bool has_symmetry(const py::object& source, bool conjugate, double share) {
  const SparseArrays<S> arrays(source);
  const Release release;
  return equals_mirror_image(arrays.view(), conjugate, share);
}

template <class S>
std::vector<FactorHandle> factorize(Problem<S>& problem, const std::vector<Complex>& shifts,
                                    bool step_aside) {
  const Release release;
  std::vector<FactorHandle> factors(shifts.size());
  // One by one: the callers' batches follow the threads, and results must not.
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
  return solved(problem, *factor, std::move(x), side_of(adjoint));
}

template <class S> py::dict phase_seconds(const Problem<S>& problem) {
  py::dict seconds;
  for (std::size_t k = 0; k < phase_names.size(); ++k) {
    seconds[phase_names[k]] = problem.counters.seconds[k];
  }
  return seconds;
}

template <class S> void bind_problem(py::module_& module, const char* name) {
  using P = Problem<S>;
  py::class_<P>(module, name, py::module_local())
      .def(py::init(&make_problem<S>))
      .def("scaling", [](const P& p) { return std::pair(p.scaling.left, p.scaling.right); })
      .def("ports", [](const P& p) { return std::pair(p.ports.right, p.ports.left); })
      .def("described", &to_problem<S>)
      .def("reducer", &make_reducer<S>, py::keep_alive<0, 1>())
      .def(
          "adi", [](P& p) { return released([&] { return std::make_unique<Adi<S>>(p); }); },
          py::keep_alive<0, 1>())
      .def("top_frequency", [](const P& p) { return p.pencil->top_frequency(); })
      .def("cost",
           [](const P& p) {
             const SolverCost cost = p.solver->cost();
             return std::tuple(cost.factorization, cost.solve, cost.bytes);
           })
      .def("set_tolerance", [](P& p, double tolerance) { p.solver->set_tolerance(tolerance); })
      .def("dense_seconds", &whole_model_seconds<S>)
      .def("measure", &measure_against<S>)
      .def(
          "follower",
          [](P& p, const std::pair<double, double>& band) {
            return released([&] { return std::make_unique<Follower<S>>(p, to_band(band)); });
          },
          py::keep_alive<0, 1>())
      .def("factorize", &factorize<S>)
      .def("solve_real", &solve<S, double>)
      .def("solve_complex", &solve<S, Complex>)
      .def("counts",
           [](const P& p) {
             return std::pair(p.counters.factorizations.load(), p.counters.solves.load());
           })
      .def("threaded", [](const P& p) { return p.solver->threaded(); })
      .def("phase_seconds", &phase_seconds<S>)
      .def("origin_factor",
           [](const P& p) {
             const FactorPtr own = p.quadratic_origin_factor.lock();
             return std::const_pointer_cast<ShiftedFactor>(own ? own : p.origin_factor.lock());
           })
      .def("check_origin",
           [](P& p) {
             FactorPtr origin;
             Findings findings =
                 with_check(p, [&](auto& check) { origin = check.factorize_origin().front(); });
             return std::pair(std::const_pointer_cast<ShiftedFactor>(origin),
                              to_dict(std::move(findings)));
           })
      .def("check_near", [](P& p, const FactorHandle& factor) {
        with_check(p, [&](auto& check) { check.check_near(*factor); });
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
  borrow_blas();
  py::register_local_exception_translator(&translate_error);
  py::class_<ShiftedFactor, FactorHandle>(module, "Factor", py::module_local())
      .def_property_readonly("shift", &ShiftedFactor::shift)
      .def_property_readonly("definite", &ShiftedFactor::positive_definite)
      .def_property_readonly("real", &ShiftedFactor::real);
  bind_problem<double>(module, "RealProblem");
  bind_problem<Complex>(module, "ComplexProblem");
  bind_reducer<double>(module, "RealReducer");
  bind_reducer<Complex>(module, "ComplexReducer");
  bind_follower<double>(module, "RealFollower");
  bind_follower<Complex>(module, "ComplexFollower");
  bind_adi<double>(module, "RealAdi");
  bind_adi<Complex>(module, "ComplexAdi");
  bind_level<double>(module, "RealLevel");
  bind_level<Complex>(module, "ComplexLevel");
  module.def("channel_norms", [](const Triple& first, const Triple& second) {
    TriangularModel other = to_model(second);
    diagonalize_if_safe(other);
    return channel_norms(to_model(first), other);
  });
  module.def("h2_norm",
             [](const Triple& model) { return Target(to_model(model), {}, false).norm; });
  module.def("hankel_matrix", [](const Triple& model) {
    const Target target(to_model(model), {}, false);
    return inner(target.observability, controllability(target.stable.A, target.stable.B).factor);
  });
  module.def("transfer", [](const Triple& model, const ComplexVector& points) {
    return transfer(to_model(model), points);
  });
  module.def("passive_fit", &passive_fit);
  module.def("affine_parts", &affine_parts);
  module.def("affine_responses", &affine_responses);
  module.def("rule_for", [](const std::pair<double, double>& band, const ComplexVector& poles,
                            Index order, bool finer, bool real) {
    const Rule rule = rule_for(to_band(band), poles, real, order, finer);
    return std::pair(rule.points, rule.roots);
  });
  py::class_<FitTask>(module, "Fitter", py::module_local())
      .def(py::init(&to_task))
      .def("fit", &affine_fit);
  module.def("symmetric_order", [](const py::object& source, const py::object& dissection) {
    Sparse<double> pattern;
    read_sparse(source, pattern);
    return symmetric_ordering(pattern, false, to_dissection(dissection)).order;
  });
  module.def("real_symmetry", &has_symmetry<double>);
  module.def("complex_symmetry", &has_symmetry<Complex>);
  module.def("plain_columns", &plain_columns);
  module.def("build_config", &build_config);
}

}  // namespace
}  // namespace rirka::bindings

PYBIND11_MODULE(_native, module) { rirka::bindings::bind(module); }
