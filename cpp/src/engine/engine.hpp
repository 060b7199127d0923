// Grows a small model of the full one until it is right where the caller asks.
#pragma once

#include "engine/stand_in.hpp"

namespace rirka {

/// What double precision resolves of a relative H2 error, and so of a gain in it.
inline constexpr double least_error = 1e-10;

/// The one stopping rule: a stand-in has settled when a step changes it by a negligible amount.
class Settling {
 public:
  void note(const StepReport& step, double negligible) {
    ++steps_;
    quiet_ = step.moved <= negligible ? quiet_ + 1 : 0;
    settled_ = quiet_ >= (step.jumpy ? 2 : 1) && !step.undecided;
    moved_ = std::max(step.moved, step.jumpy ? last_.moved : 0);
    last_ = step;
  }

  /// In the last step, or in the last two where changes come in jumps.
  [[nodiscard]] double moved() const { return moved_; }
  [[nodiscard]] const StepReport& last() const { return last_; }
  [[nodiscard]] bool settled() const { return settled_; }
  [[nodiscard]] bool slow() const { return steps_ > brisk_steps && quiet_ == 0; }
  [[nodiscard]] bool over(bool brief) const {
    return settled_ || last_.exhausted || steps_ > (brief ? usual_steps : most_steps);
  }

 private:
  static constexpr Index brisk_steps = 5, usual_steps = 12, most_steps = 40;

  Index steps_ = 0, quiet_ = 0;
  StepReport last_{infinity};
  double moved_ = infinity;
  bool settled_ = false;
};

/// What a caller asks of the next step.
struct StepRequest {
  double negligible = 0;  ///< a change that no longer matters
  Index order = 0;        ///< on the whole axis: of the reduced model that is to be fitted
  bool brief = false;     ///< a dense spectrum never settles, and the caller can carry on without
  Rule rule = {};         ///< in a band: the norm in which changes count
};

template <class S> class Engine {
 public:
  /// Picks the stand-in: the whole model if it is small, and else the projection that suits it.
  Engine(Run<S>& run, const Scope& scope);
  /// Keeps to this one.
  Engine(Run<S>& run, StandInPtr<S> stand_in) : run_(run), stand_in_(std::move(stand_in)) {}

  StandIn<S>& operator*() const { return *stand_in_; }
  StandIn<S>* operator->() const { return stand_in_.get(); }
  /// Of a stand-in for a band.
  [[nodiscard]] const Response& response() const { return response_; }

  /// Asks for the request before each step. `go_on` hears of each step, and may amend it.
  Settling grow(const std::function<StepRequest()>& request,
                const std::function<bool(StepReport&)>& go_on);
  /// As StandIn::refine.
  double refine(const Points& points, Index order);

  /// V and W: the best fit of the full states, and of their adjoints, by the reduced ones.
  Sides<Matrix<S>> bases(const DenseModel<S>& rom, const Rule& nodes);

  /// The share of the rule's norm that the last bits of the entries leave open.
  double floor_in(const Rule& rule);

  /// Whether the stand-in could hand over to the whole model, and has by now cost as much.
  [[nodiscard]] bool can_take_whole_model() const;
  [[nodiscard]] bool outgrown() const;
  void take_whole_model();
  [[nodiscard]] bool lost_in_resonances() const { return lost_; }

 private:
  void update_response();
  void start_first_order();
  /// Returns nothing, and changes to the first-order form, if a structure has no real modes.
  template <class Step> auto unless_modeless(const Step& step) -> std::optional<decltype(step())>;
  StepReport step_in_band(const StepRequest& request, bool first);
  /// Changes to another stand-in where the evidence calls for it.
  bool reconsider(const StepReport& step);
  bool try_adi(bool last_resort);

  Run<S>& run_;
  std::optional<Scope> scope_;
  StandInPtr<S> stand_in_;
  StandInPtr<S> left_behind_;  ///< the projection, while the ADI iteration is on trial
  bool lost_ = false, tried_adi_ = false;
  Response response_;
  Points errors_;  ///< in a band: the changes of the last step
  Random random_{0};
};

}  // namespace rirka
