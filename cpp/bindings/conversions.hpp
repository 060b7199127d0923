// Settings from Python to the core, and results and errors back.
#pragma once

#include <pybind11/stl.h>

#include <array>
#include <string>

#include "linalg/entries.hpp"
#include "linalg/tall.hpp"
#include "project/run.hpp"
#include "python_solver.hpp"
#include "small/input_normal.hpp"
#include "solve/description.hpp"

namespace rirka::bindings {

using pybind11::literals::operator""_a;

/// The names are in the order of the enumerators.
template <class Enum, std::size_t N>
Enum named(const py::handle& name, const std::array<const char*, N>& names) {
  const auto text = name.cast<std::string>();
  for (std::size_t k = 0; k < N; ++k) {
    if (text == names[k]) return static_cast<Enum>(k);
  }
  throw std::invalid_argument("unknown name: " + text);
}

inline constexpr std::array method_names{"auto", "r-irka", "tr-irka", "irka"};
inline constexpr std::array start_names{"natural", "eigs", "points", "random"};
inline constexpr std::array outcome_names{"converged", "iteration limit", "stalled", "stopped",
                                          "interrupted"};
inline constexpr std::array dissipation_names{"unknown", "semidefinite", "definite"};
inline constexpr std::array phase_names{"setup", "factorize", "solve", "basis", "dense", "search"};

using Release = py::gil_scoped_release;

inline void require_rows(Index rows, Index expected) {
  if (rows != expected) throw std::invalid_argument("the block has the wrong number of rows");
}

/// Taking the GIL for every small task would stall the core behind other Python threads.
inline std::function<void()> signal_poll() {
  using Clock = std::chrono::steady_clock;
  return [next = Clock::now()]() mutable {
    if (Clock::now() < next) return;
    with_python([] {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    });
    next = Clock::now() + std::chrono::milliseconds(20);
  };
}

/// SciPy's compressed columns, without the three copies of pybind11's conversion.
template <class S> struct SparseArrays {
  explicit SparseArrays(const py::object& source)
      : shape(source.attr("shape").cast<std::pair<Index, Index>>()),
        offsets(source.attr("indptr")),
        indices(source.attr("indices")),
        values(source.attr("data")) {}

  [[nodiscard]] SparseView<S> view() const {
    return {shape.first,    shape.second,   offsets.at(shape.second),
            offsets.data(), indices.data(), values.data()};
  }

  static constexpr int plain = py::array::c_style | py::array::forcecast;
  std::pair<Index, Index> shape;
  py::array_t<int, plain> offsets, indices;
  py::array_t<S, plain> values;
};

template <class S> void read_sparse(const py::object& source, Sparse<S>& matrix) {
  const SparseArrays<S> arrays(source);
  const SparseView<S> given = arrays.view();
  allocate_sparse(matrix, given.rows(), given.cols(), given.nonZeros());
  std::copy_n(given.outerIndexPtr(), given.cols() + 1, matrix.outerIndexPtr());
  std::copy_n(given.innerIndexPtr(), given.nonZeros(), matrix.innerIndexPtr());
  std::copy_n(given.valuePtr(), given.nonZeros(), matrix.valuePtr());
}

inline Dissection to_dissection(const py::object& function) {
  return [shared = share(function)](const std::vector<int>& offsets,
                                    const std::vector<int>& neighbours) {
    return with_python([&] {
      const auto array = [](const std::vector<int>& values) {
        return py::array_t<int>(length(values), values.data());
      };
      const auto order = (*shared)(array(offsets), array(neighbours)).cast<Eigen::VectorXi>();
      return std::vector<int>(order.begin(), order.end());
    });
  };
}

/// T, B and C of a triangular model.
using Triple = std::tuple<ComplexMatrix, ComplexMatrix, ComplexMatrix>;

inline Triple to_tuple(TriangularModel model) {
  return {std::move(model.A.T), std::move(model.B), std::move(model.C)};
}

inline TriangularModel to_model(const Triple& parts) {
  const auto& [T, B, C] = parts;
  const auto nonzero = [](Complex value) { return value != 0.0; };
  return {{T, std::count_if(T.data(), T.data() + T.size(), nonzero) == T.rows()}, B, C};
}

/// The arguments of CentredModel.of.
inline py::tuple to_tuple(Response response) {
  return py::make_tuple(to_tuple(std::move(response.form)), response.centre, response.poles);
}

inline Band to_band(const std::pair<double, double>& edges) { return {edges.first, edges.second}; }

/// From points and roots.
inline Rule to_rule(const py::object& given) {
  auto [points, roots] = given.cast<std::pair<ComplexVector, RealVector>>();
  require_rows(roots.size(), points.size());
  return {std::move(points), std::move(roots)};
}

/// From rirka._settings.Point.
template <class S> Points to_points(const py::object& given) {
  Points points;
  for (const py::handle item : given) {
    const auto [shift, b, c] = item.cast<std::tuple<Complex, ComplexVector, ComplexVector>>();
    points.push_back(mirror(-std::conj(shift), b, c, is_real<S>));
  }
  return points;
}

inline py::dict to_dict(const Iteration& step) {
  return py::dict("number"_a = step.number, "shifts"_a = step.shifts, "change"_a = step.change,
                  "defect"_a = step.defect, "error_estimate"_a = step.error_estimate,
                  "basis_size"_a = step.basis_size, "inner_iterations"_a = step.inner_iterations,
                  "factorizations"_a = step.factorizations, "solves"_a = step.solves,
                  "seconds"_a = step.seconds);
}

inline py::dict to_dict(Findings findings) {
  py::object in_band = py::none();
  if (auto& found = findings.in_band) {
    in_band = py::make_tuple(to_tuple(std::move(found->response)), found->norms, found->errors);
  }
  return py::dict("origin_definite"_a = findings.origin_definite,
                  "all_poles_checked"_a = findings.all_poles_checked,
                  "sensitivity"_a = findings.sensitivity,
                  "static_gain"_a = std::move(findings.static_gain),
                  "stand_in"_a = to_tuple(std::move(findings.stand_in)), "in_band"_a = in_band);
}

template <class S> py::dict to_dict(Reduction<S> result) {
  py::list history;
  for (const Iteration& step : result.history) history.append(to_dict(step));
  return py::dict("A"_a = std::move(result.rom.A), "B"_a = std::move(result.rom.B),
                  "C"_a = std::move(result.rom.C), "V"_a = std::move(result.V),
                  "W"_a = std::move(result.W), "shifts"_a = result.shifts,
                  "outcome"_a = outcome_names[static_cast<std::size_t>(result.outcome)],
                  "stable"_a = result.stable, "exact"_a = result.exact,
                  "error_estimate"_a = result.error_estimate, "history"_a = history,
                  "estimate_tested"_a = result.estimate_tested,
                  "optimality_floor"_a = result.optimality_floor);
}

/// `known` is a rirka._settings.Description.
template <class S> Problem<S> to_problem(const Problem<S>& plain, const py::object& known) {
  const auto block = [&](const py::handle& array) {
    auto matrix = array.cast<Matrix<S>>();
    require_rows(matrix.rows(), plain.size());
    return matrix;
  };
  const auto sides = [&](const py::sequence& pair) {
    return Sides<Matrix<S>>{block(pair[0]), block(pair[1])};
  };
  Description<S> description = *plain.description;
  description.precision = {known.attr("precision").cast<double>(),
                           known.attr("cancelled_rate").cast<double>()};
  description.dissipation = named<Dissipation>(known.attr("dissipation"), dissipation_names);
  if (const py::object rayleigh = known.attr("rayleigh"); !rayleigh.is_none()) {
    Rayleigh& parts = description.rayleigh.emplace();
    parts.alpha = rayleigh.attr("alpha").cast<double>();
    parts.beta = rayleigh.attr("beta").cast<double>();
    read_sparse(rayleigh.attr("dampers"), parts.dampers);
    require_rows(2 * parts.dampers.rows(), plain.size());
  }
  description.fastest_pole = known.attr("fastest_pole").cast<double>();
  if (const py::object kept = known.attr("kept"); !kept.is_none()) {
    description.kept = {kept.attr("poles").cast<std::vector<Complex>>(),
                        sides(kept.attr("vectors")),
                        {},
                        kept.attr("origin").cast<double>()};
  }
  const py::object ports = known.attr("ports");
  return described(plain, ports.is_none() ? plain.ports : sides(ports), std::move(description));
}

/// `settings` is a rirka._settings.Settings.
template <class S> Options<S> to_options(const py::object& settings) {
  Options<S> options;
  options.order = settings.attr("order").cast<Index>();
  options.error = settings.attr("error").cast<double>();
  options.method = named<Method>(settings.attr("method"), method_names);
  options.start = named<Start>(settings.attr("start"), start_names);
  options.tolerance = settings.attr("tolerance").cast<double>();
  options.max_iterations = settings.attr("max_iterations").cast<Index>();
  options.window = settings.attr("window").cast<Index>();
  options.seed = settings.attr("seed").cast<std::uint64_t>();
  options.points = to_points<S>(settings.attr("points"));
  const Shared hooks = share(settings);
  if (!settings.attr("callback").is_none()) {
    options.callback = [hooks](const Iteration& step) {
      return with_python([&] { return hooks->attr("callback")(to_dict(step)).cast<bool>(); });
    };
  }
  if (!settings.attr("true_error").is_none()) {
    options.true_error = [hooks](const DenseModel<S>& rom) {
      return with_python(
          [&] { return hooks->attr("true_error")(rom.A, rom.B, rom.C).template cast<double>(); });
    };
  }
  if (!settings.attr("eigenvectors").is_none()) {
    options.eigenvectors = [hooks](const FactorPtr& origin, Index count) {
      return with_python([&] {
        const auto factor = std::const_pointer_cast<ShiftedFactor>(origin);
        return hooks->attr("eigenvectors")(factor, count).template cast<Matrix<S>>();
      });
    };
  }
  return options;
}

template <class... Arguments> void set_python_error(const char* factory, Arguments&&... arguments) {
  const py::object error =
      py::module_::import("rirka._errors").attr(factory)(std::forward<Arguments>(arguments)...);
  PyErr_SetObject(py::type::handle_of(error).ptr(), error.ptr());
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature
inline void translate_error(std::exception_ptr pointer) {
  try {
    if (pointer) std::rethrow_exception(pointer);
  } catch (const UnstableModel& error) {
    set_python_error("UnstableSystemError", error.pole);
  } catch (const ZeroResponse&) {
    set_python_error("zero_response");
  } catch (const SingularShift&) {
    set_python_error("SingularShiftError");
  } catch (const FactorTooLarge& error) {
    set_python_error("too_large", error.what());
  } catch (const Breakdown& error) {
    set_python_error("breakdown", error.what());
  } catch (const Interrupt&) {
    PyErr_SetNone(PyExc_KeyboardInterrupt);
  }
}

}  // namespace rirka::bindings
