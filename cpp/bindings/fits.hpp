// The fits that Python starts: for passivity, and for models with parameters or of second order.
#pragma once

#include "conversions.hpp"
#include "goals/affine_fit.hpp"
#include "goals/passive_fit.hpp"

namespace rirka::bindings {

/// Asks Python whether to go on, with the error. Ctrl-C ends the fit where it is.
class Listener {
 public:
  explicit Listener(const py::function& go_on) : go_on_(go_on) {}

  bool operator()(double square) {
    try {
      return !interrupted_ && with_python([&] { return go_on_(std::sqrt(square)).cast<bool>(); });
    } catch (const Interrupt&) {
      interrupted_ = true;
      return false;
    }
  }

  [[nodiscard]] const char* outcome(bool settled) const {
    return interrupted_ ? "interrupted" : settled ? "converged" : "iteration limit";
  }

 private:
  const py::function& go_on_;
  bool interrupted_ = false;
};

/// From rirka._settings.Samples.
inline SampledError to_samples(const py::handle& given) {
  SampledError error{
      {{given.attr("points").cast<ComplexVector>(), given.attr("roots").cast<RealVector>()},
       given.attr("values").cast<ComplexMatrix>()}};
  error.power = given.attr("power").cast<double>();
  for (const py::handle item : given.attr("filters")) {
    const auto [left, right] = item.cast<std::pair<ComplexMatrix, ComplexMatrix>>();
    error.filters.push_back({right, left});
  }
  return error;
}

inline py::tuple passive_fit(const Triple& full, const std::array<RealMatrix, 4>& ABCD,
                             const py::object& given, Index most_steps, const py::function& go_on) {
  const auto samples = given.is_none() ? std::nullopt : std::optional(to_samples(given));
  Listener listener(go_on);
  const PassiveFit found = [&] {
    const Release release;
    const Target target(to_model(full), {}, true);
    const auto& [A, B, C, D] = ABCD;
    DenseModel<double> start{A, RealMatrix::Identity(A.rows(), A.rows()), B, C};
    if (samples) {  // a model for a band is not input-normal
      const Points points = SmallModel<double>(start, middle_frequency(start)).points();
      start = project_onto(target, pair_for(points, true)).model<double>();
    }
    return nearest_passive(target, start, D, samples ? &*samples : nullptr, most_steps,
                           std::ref(listener));
  }();
  return py::make_tuple(found.A, found.B, found.C, found.error, listener.outcome(found.settled));
}

inline constexpr std::array place_names{"states", "inputs", "outputs", "feedthrough"};
inline constexpr std::array freedom_names{"none", "symmetric", "skew", "any", "tied"};

/// From rirka._settings.Term.
inline AffineModel to_affine(const py::sequence& terms) {
  AffineModel model;
  for (const py::handle term : terms) {
    model.push_back({named<Place>(term.attr("place"), place_names),
                     term.attr("power").cast<Index>(), term.attr("factor").cast<Index>(),
                     named<Freedom>(term.attr("freedom"), freedom_names),
                     term.attr("matrix").cast<RealMatrix>()});
  }
  return model;
}

inline std::vector<RealVector> rows_of(const py::handle& array) {
  std::vector<RealVector> rows;
  for (const py::handle row : array) rows.push_back(row.cast<RealVector>());
  return rows;
}

/// What `finish` makes of the decomposition at each row of factors.
template <class Finish>
auto decompose_each(const py::sequence& terms, const py::object& factors, int threads,
                    double centre, const Finish& finish) {
  const AffineModel model = to_affine(terms);
  const std::vector<RealVector> values = rows_of(factors);
  std::vector<std::invoke_result_t<Finish, const SmallModel<double>&>> found(values.size());
  const Release release;
  Workers(threads, signal_poll()).run(length(values), [&](Index k) {
    found[k] = finish(decomposed(Assembled(model, values[k]), centre));
  });
  return found;
}

inline auto affine_parts(const py::sequence& terms, const py::object& factors, int threads) {
  return decompose_each(terms, factors, threads, 0, [](const SmallModel<double>& model) {
    auto [stable, unstable] = model.stable_and_unstable();
    diagonalize_if_safe(stable);
    return std::pair(to_tuple(std::move(stable)), to_tuple(std::move(unstable)));
  });
}

inline auto affine_responses(const py::sequence& terms, const py::object& factors, int threads,
                             double centre) {
  return decompose_each(terms, factors, threads, centre, [](const SmallModel<double>& model) {
    Response response = model.response();
    return std::tuple(to_tuple(std::move(response.form)), response.centre, response.poles);
  });
}

/// From rirka._settings.FitTask.
inline std::unique_ptr<FitTask> to_task(const py::object& given) {
  auto task = std::make_unique<FitTask>();
  for (const py::handle item : given.attr("values")) {
    const auto [factors, target, weight, rate] =
        item.cast<std::tuple<RealVector, py::object, double, double>>();
    if (py::isinstance<py::tuple>(target)) {
      const TriangularModel full = behind_filter(to_model(target.cast<Triple>()), rate);
      task->values.push_back({factors, Target(full, {}, true), weight, rate});
    } else {
      task->values.push_back({factors, to_samples(target), weight, 0});
    }
  }
  task->kept = given.attr("kept").cast<Index>();
  task->modal = given.attr("modal").cast<bool>();
  task->definite_powers = given.attr("definite_powers").cast<std::vector<Index>>();
  task->corners = rows_of(given.attr("corners"));
  task->guards = rows_of(given.attr("guards"));
  return task;
}

inline py::tuple affine_fit(const FitTask& task, const py::sequence& terms, Index most_steps,
                            double least_gain, int threads, const py::function& go_on) {
  AffineModel start = to_affine(terms);
  Listener listener(go_on);
  AffineFit found = [&] {
    const Release release;
    Workers workers(threads);
    return fit_affine(task, std::move(start), {most_steps, least_gain}, workers,
                      std::ref(listener));
  }();
  py::list matrices;
  for (Term& term : found.model) matrices.append(std::move(term.matrix));
  return py::make_tuple(matrices, std::sqrt(found.squared_error), listener.outcome(found.settled));
}

}  // namespace rirka::bindings
