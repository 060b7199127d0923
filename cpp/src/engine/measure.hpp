// What the engine does for the norms and the pictures.
#pragma once

#include "engine/engine.hpp"

namespace rirka {

/// All are absolute. Without a reduced model, the error is the norm.
struct Measurement {
  double norm = 0, error = 0;
  double uncertainty = 0;  ///< of the error
  TriangularModel stand_in;
};

/// Aims at this relative accuracy of the error. Only a structure's projection and the whole model
/// can vouch for that, so there is nothing for another model unless it may be treated `densely`.
template <class S>
std::optional<Measurement> measure(Problem<S>& problem, const TriangularModel& rom, double accuracy,
                                   bool densely);

/// A stand-in that follows the full model wherever the caller's rules ask, starting in a band.
template <class S> class Follower {
 public:
  Follower(Problem<S>& problem, Band band) : run_(problem, {}), engine_(run_, {1, 1, band}) {}

  [[nodiscard]] const Response& response() const { return engine_.response(); }
  /// Until a step changes it by less than one, in the rule that is asked for before each. Returns
  /// the last change, or infinity if it is lost among resonances.
  double grow(const std::function<Rule()>& rule);
  /// As Engine::bases, in the caller's coordinates.
  Sides<Matrix<S>> bases(const DenseModel<S>& rom, const Rule& nodes);

 private:
  Run<S> run_;
  Engine<S> engine_;
};

}  // namespace rirka
