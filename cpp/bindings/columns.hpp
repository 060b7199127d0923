// Numbers in columns of plain text, as fast as the file is read.
#pragma once

#include <charconv>
#include <numeric>
#include <string_view>

#include "conversions.hpp"

namespace rirka::bindings {

/// Calls take(column, value) for each number of a line. Returns their count, or -1 at anything
/// else.
template <class Take> Index scan_line(std::string_view line, const Take& take) {
  const auto blank = [](char c) { return c == ' ' || c == '\t' || c == '\r'; };
  const char* end = line.data() + line.size();
  Index count = 0;
  for (const char* at = line.data();; ++count) {
    while (at != end && blank(*at)) ++at;
    if (at == end) return count;
    double value = 0;
#if __cpp_lib_to_chars
    const auto [stop, error] = std::from_chars(at, end, value);
    if (error == std::errc()) at = stop;
#endif
    // A carriage return within the line would end it.
    if (at != end && (!blank(*at) || (*at == '\r' && at + 1 != end))) return -1;
    take(count, value);
  }
}

/// The table, if every line holds equally many plain numbers. Else None, for a reader that can tell
/// what is wrong.
inline py::object plain_columns(std::string_view text, int threads) {
  constexpr std::size_t part_bytes = 1U << 20U;
  text = text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
  const Index width = scan_line(text.substr(0, text.find('\n')), [](Index, double) {});
  if (width < 1) return py::none();
  std::vector<std::string_view> parts;
  for (std::size_t at = 0; at < text.size(); at += parts.back().size() + 1) {
    parts.push_back(text.substr(at, text.find('\n', at + part_bytes) - at));
  }
  Workers workers(std::min(threads, static_cast<int>(parts.size())));
  std::vector<Index> first(parts.size() + 1);
  workers.run(length(parts), [&](Index k) {
    first[k + 1] = 1 + std::count(parts[k].begin(), parts[k].end(), '\n');
  });
  std::partial_sum(first.begin(), first.end(), first.begin());
  const Index rows = first.back();
  if (rows * width > static_cast<Index>(text.size())) return py::none();
  py::array_t<double, py::array::f_style> table({rows, width});
  double* values = table.mutable_data();
  std::atomic<bool> plain{true};
  workers.run(length(parts), [&](Index k) {
    std::size_t at = 0;
    for (Index row = first[k]; row < first[k + 1] && plain; ++row) {
      const std::string_view line = parts[k].substr(at, parts[k].find('\n', at) - at);
      const auto store = [&](Index column, double value) {
        if (column < width) values[column * rows + row] = value;
      };
      if (scan_line(line, store) != width) plain = false;
      at += line.size() + 1;
    }
  });
  return plain ? py::object(table) : py::none();
}

}  // namespace rirka::bindings
