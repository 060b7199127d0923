#include "small/vibration.hpp"

#include <algorithm>

#include "linalg/secular.hpp"

namespace rirka {
namespace {

/// Critical damping has no modal form. This much less changes the model as little as the
/// cancellation between the two poles then does.
constexpr double least_discriminant = 1e-11;
/// A pole whose imaginary part is below this share of it is real.
constexpr double rounded_imaginary = 1e-11;

/// The undamped modes. Scaled by stiffness, they exist for a singular M, and the lowest are the
/// most accurate.
struct Modes {
  RealMatrix shapes;
  RealVector mass, stiffness;
  RealVector lowest;
  RealMatrix force, drag, momentum, position, velocity;  ///< the ports, by modes
};

RealVector forms(const RealMatrix& matrix, const RealMatrix& shapes) {
  const RealMatrix images = product(matrix, shapes);
  RealVector values(shapes.cols());
  for (Index j = 0; j < shapes.cols(); ++j) values(j) = images.col(j).dot(shapes.col(j));
  return values;
}

Modes modes_of(const SmallStructure& structure) {
  const RealMatrix& M = structure.M;
  const RealMatrix mirrored = structure.K.transpose();
  const auto root = inverse_cholesky<double>(0.5 * (structure.K + mirrored) +
                                             structure.shift * structure.shift * M);
  if (!root) throw NoModes();
  Modes modes;
  modes.shapes = inner(*root, hermitian_eigen(outer(product(*root, M), *root)).vectors);
  // Rayleigh quotients have twice the digits of the eigenvectors.
  modes.mass = forms(M, modes.shapes);
  modes.stiffness = forms(structure.K, modes.shapes);
  for (Index j = 0; j < M.rows(); ++j) {
    double noise = epsilon * modes.mass(0);
    for (Index i = 0; i < M.rows(); ++i) noise += std::abs(M(i, i)) * std::norm(modes.shapes(i, j));
    if (modes.mass(j) < -std::max(1e-10, structure.precision) * modes.mass(0)) throw NoModes();
    if (modes.mass(j) <= 100 * epsilon * noise) modes.mass(j) = 0;
  }
  modes.force = inner(modes.shapes, structure.force);
  modes.drag = inner(modes.shapes, product(structure.damping, structure.offset));
  modes.momentum = inner(modes.shapes, product(M, structure.offset));
  modes.position = product(structure.position, modes.shapes);
  modes.velocity = product(structure.velocity, modes.shapes);
  modes.lowest = RealVector::Zero(M.rows());
  double least_square = infinity;
  for (Index j = 0; j < M.rows(); ++j) {
    const double square = std::abs(modes.stiffness(j)) / std::max(modes.mass(j), tiny);
    if (square < structure.shift * structure.shift || square >= least_square) continue;
    least_square = square;
    modes.lowest = modes.shapes.col(j) / std::sqrt(std::abs(modes.stiffness(j)) + tiny);
  }
  return modes;
}

/// About the least H2 norm that ports of this strength give, if they move the same modes.
double expected_norm(const SmallStructure& structure, const Modes& modes) {
  const RealMatrix &force = modes.force, &position = modes.position, &velocity = modes.velocity;
  double driven = 0;
  double seen = 0;
  for (Index j = 0; j < force.rows(); ++j) {
    const double m = modes.mass(j);
    const double k = modes.stiffness(j);
    if (!(m > 0 && k > structure.shift * structure.shift * m)) continue;
    const double share = std::pow(m / k, 0.25);
    driven += share * force.row(j).squaredNorm() / m;
    seen += share * (position.col(j).squaredNorm() / k + velocity.col(j).squaredNorm() / m);
  }
  return std::sqrt(driven * seen / static_cast<double>(force.rows()));
}

/// 1 / (m s^2 + d s + k) as terms gain (shift - pole) / (s - pole).
std::vector<std::pair<Complex, Complex>> poles_and_gains(double m, double d, double k,
                                                         double shift) {
  if (m == 0) return {{d == 0 ? -1 / tiny : -k / d, 1 / (k + d * shift)}};
  if (d == 0 && k == 0) return {{0, 0}, {0, 0}};  // both are kept
  double discriminant = d * d - 4 * m * k;
  if (std::abs(discriminant) < least_discriminant * d * d)
    discriminant = -least_discriminant * d * d;
  const Complex root = std::copysign(1.0, d) * std::sqrt(Complex(discriminant));
  const Complex fast = -(d + root) / (2 * m);
  const Complex slow = discriminant < 0 ? std::conj(fast) : k / (m * fast);
  return {{slow, 1.0 / (root * (shift - slow))}, {fast, -1.0 / (root * (shift - fast))}};
}

/// With Rayleigh damping each mode is an oscillator of its own.
SmallModel<double> uncoupled(const SmallStructure& structure, const Modes& modes) {
  const RealMatrix& Z = modes.shapes;
  const ComplexMatrix force = widen(RealMatrix(modes.force + modes.drag));
  const ComplexMatrix momentum = widen(modes.momentum);
  const ComplexMatrix position = widen(modes.position), velocity = widen(modes.velocity);
  const Index order = Z.cols() + (modes.mass.array() > 0).count();
  TriangularModel form{{ComplexMatrix::Zero(order, order), true},
                       ComplexMatrix(order, force.cols()),
                       ComplexMatrix(position.rows(), order)};
  Sides<ComplexMatrix> back{ComplexMatrix(Z.rows(), order), ComplexMatrix(Z.rows(), order)};
  const auto [alpha, beta] = *structure.rayleigh;
  for (Index j = 0, at = 0; j < Z.cols(); ++j) {
    const double m = modes.mass(j);
    const double k = modes.stiffness(j);
    for (const auto& [pole, gain] : poles_and_gains(m, alpha * m + beta * k, k, structure.shift)) {
      const Complex rate = m > 0 ? pole : 0;
      form.A.T(at, at) = 1.0 / (structure.shift - pole);
      form.B.row(at) = gain * (force.row(j) + rate * momentum.row(j));
      form.C.col(at) = position.col(j) + rate * velocity.col(j);
      back.right.col(at) = Z.col(j).cast<Complex>();
      back.left.col(at) = std::conj(gain) * back.right.col(at);
      ++at;
    }
  }
  SmallModel<double> small(std::move(form), structure.shift, std::move(back));
  small.remove(structure.kept_poles);
  return small;
}

/// The inverse of a quadratic, as the sum of gain shape shape^T / (s - pole).
struct DampedModes {
  std::vector<Complex> poles, gains;  ///< a complex one is followed by its conjugate
  RealMatrix parts;                   ///< the shapes, as store_columns makes them

  [[nodiscard]] ComplexMatrix shapes_through(const RealMatrix& map) const {
    ComplexMatrix shapes = widen(product(map, parts.leftCols(length(poles))));
    for (Index k = 0; k < length(poles); ++k) {
      if (poles[k].imag() <= 0) continue;
      shapes.col(k).imag() = shapes.col(k + 1).real();
      shapes.col(k + 1) = shapes.col(k).conjugate();
    }
    return shapes;
  }
};

/// With exact conjugates, if the eigenvalues come in pairs. Each mode has two states, in `units`.
std::optional<DampedModes> in_real_form(const SymmetricEigen& eigen, const ComplexVector& units) {
  const Index order = units.size();
  DampedModes modes{{}, {}, RealMatrix(order / 2, order + 1)};
  for (Index k = 0; k < order; ++k) {
    const Complex pole = eigen.values(k);
    const bool real = std::abs(pole.imag()) <= rounded_imaginary * std::abs(pole);
    if (!real && pole.imag() < 0) continue;
    const Index at = length(modes.poles);
    if (at >= order) return std::nullopt;
    const ComplexVector states = units.cwiseProduct(eigen.vectors.col(k));
    const ComplexVector shape = states.reshaped(2, order / 2).colwise().sum();
    if (!real) {
      store_columns<double>(shape, modes.parts.middleCols(at, 2));
      modes.poles.insert(modes.poles.end(), {pole, std::conj(pole)});
      modes.gains.insert(modes.gains.end(), {pole, std::conj(pole)});
      continue;
    }
    // A real pole has a real or an imaginary shape, which the gain makes up for.
    const Complex square = shape.cwiseProduct(shape).sum();
    if (std::abs(square.real()) < (1 - rounded_imaginary) * squared_norm(shape))
      return std::nullopt;
    modes.parts.col(at) = square.real() > 0 ? RealVector(shape.real()) : RealVector(shape.imag());
    modes.poles.emplace_back(pole.real());
    modes.gains.emplace_back(std::copysign(1.0, square.real()) * pole.real());
  }
  if (length(modes.poles) != order) return std::nullopt;
  return modes;
}

/// Dampers feed a few velocities of the oscillators back. With each state scaled by
/// sqrt(pole p'(pole)), for its mode's p = m s^2 + d s + k, that is a symmetric change of low rank.
std::optional<SmallModel<double>> with_dampers(const SmallStructure& structure,
                                               const Modes& modes) {
  const RealMatrix U = inner(modes.shapes, structure.dampers);
  const Index n = U.rows();
  // With more dampers, the general decomposition is as fast.
  if (2 * U.cols() * U.cols() > n || !structure.kept_poles.empty() || !(modes.mass.minCoeff() > 0))
    return std::nullopt;
  const auto [alpha, beta] = *structure.rayleigh;
  ComplexVector poles(2 * n), units(2 * n);
  ComplexMatrix W(2 * n, U.cols());
  for (Index j = 0, at = 0; j < n; ++j) {
    const double m = modes.mass(j), k = modes.stiffness(j);
    for (const auto& [pole, gain] : poles_and_gains(m, alpha * m + beta * k, k, 0)) {
      poles(at) = pole;
      units(at) = std::sqrt(-gain);
      W.row(at) = pole * units(at) * U.row(j).cast<Complex>();
      ++at;
    }
  }
  const auto eigen = low_rank_eigen(poles, W);
  const auto damped = eigen ? in_real_form(*eigen, units) : std::nullopt;
  if (!damped) return std::nullopt;

  const ComplexVector rates = ComplexVector::Map(damped->poles.data(), 2 * n);
  const ComplexVector inverted = (structure.shift - rates.array()).inverse();
  const ComplexVector scale =
      inverted.cwiseProduct(ComplexVector::Map(damped->gains.data(), 2 * n));
  const auto ports = [&](const RealMatrix& plain, const RealMatrix& of_rate) -> ComplexMatrix {
    return damped->shapes_through(plain) + damped->shapes_through(of_rate) * rates.asDiagonal();
  };
  TriangularModel form{
      {inverted.asDiagonal(), true},
      scale.asDiagonal() *
          ports((modes.force + modes.drag).transpose(), modes.momentum.transpose()).transpose(),
      ports(modes.position, modes.velocity)};
  Sides<ComplexMatrix> back{damped->shapes_through(modes.shapes), {}};
  back.left = (back.right * scale.asDiagonal()).conjugate();
  return SmallModel<double>(std::move(form), structure.shift, std::move(back));
}

/// In the states [x; w] with w = sqrt(mass) v, A is -I for a symmetric K, and E holds the rest.
SmallModel<double> coupled(const SmallStructure& structure, const Modes& modes) {
  const RealMatrix& Z = modes.shapes;
  const Index n = Z.cols();
  const Index order = n + (modes.mass.array() > 0).count();
  DenseModel<double> model{-RealMatrix::Identity(order, order), RealMatrix::Zero(order, order),
                           RealMatrix(order, structure.force.cols()),
                           RealMatrix(structure.position.rows(), order)};
  if (structure.symmetric_K) {
    model.A.diagonal().head(n) = -modes.stiffness;
  } else {
    model.A.topLeftCorner(n, n) = -inner(Z, product(structure.K, Z));
  }
  model.E.topLeftCorner(n, n) = inner(Z, product(structure.damping, Z));
  model.B.topRows(n) = modes.force + modes.drag;
  model.C.leftCols(n) = modes.position;
  for (Index j = 0, at = n; j < n; ++j) {
    if (modes.mass(j) == 0) continue;
    const double root = std::sqrt(modes.mass(j));
    model.E(j, at) = root;
    model.E(at, j) = -root;
    model.B.row(at) = modes.momentum.row(j) * (-1 / root);
    model.C.col(at++) = modes.velocity.col(j) * (1 / root);
  }
  SmallModel<double> small(model, structure.shift);
  small.remove(structure.kept_poles);
  small.diagonalize_if_safe(n);
  small.map_states(Z);
  return small;
}

}  // namespace

Vibration vibration_of(const SmallStructure& structure) {
  const Modes modes = modes_of(structure);
  std::optional<SmallModel<double>> model;
  if (structure.rayleigh && structure.symmetric_K) {
    model = structure.dampers.cols() == 0 ? uncoupled(structure, modes)
                                          : with_dampers(structure, modes);
  }
  return {model ? std::move(*model) : coupled(structure, modes), modes.lowest,
          expected_norm(structure, modes)};
}

}  // namespace rirka
