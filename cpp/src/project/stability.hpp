// Finds unstable poles of the full model. Cheap methods name suspects; only inverse iteration on
// the full model convicts one.
#pragma once

#include "project/projection.hpp"
#include "small/small_model.hpp"

namespace rirka {

/// The stand-in for a band, with the norm and the error of each channel there.
struct BandFindings {
  Response response;
  RealMatrix norms, errors;
};

/// What a run has learnt about the full model on its way.
struct Findings {
  bool origin_definite = false;  ///< -A, or K
  bool all_poles_checked = false;
  /// The share of the weakest stiffness, or the like in A, that the entries' precision leaves open.
  double sensitivity = 0;
  ComplexMatrix static_gain;  ///< H(0)
  TriangularModel stand_in;   ///< the last one of the default method
  std::optional<BandFindings> in_band;
};

/// All checks throw UnstableModel.
template <class S> class StabilityCheck {
 public:
  StabilityCheck(Problem<S>& problem, Findings& findings)
      : problem_(problem), findings_(findings) {}

  /// Factorizes at zero, with `others` beside it, and checks the poles nearest zero.
  /// The factor at zero comes first.
  std::vector<FactorPtr> factorize_origin(const std::vector<Complex>& others = {});

  /// Checks the poles nearest the factor's real shift.
  void check_near(const ShiftedFactor& factor);

  /// Records Findings::sensitivity. Where nothing of that stiffness is certain, the model has a
  /// pole at zero.
  void check_sensitivity(double sensitivity);

  /// Checks the poles of a small model that lie in the band.
  void check_poles(const SmallModel<S>& model, bool is_full_model, Band band = {});

  /// Checks those unstable poles of a projection whose Ritz vectors fit the full model.
  void check_ritz_values(const Projection<S>& projection, const SmallModel<S>& model);

  /// Checks the pole of the full model that is nearest to the suspect.
  void confirm(Complex suspect);

 private:
  [[nodiscard]] std::vector<Index> suspects(const SmallModel<S>& model) const;

  Problem<S>& problem_;
  Findings& findings_;
  std::vector<Complex> cleared_;
};

}  // namespace rirka
