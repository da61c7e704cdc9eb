// Reading a model file.
#include <algorithm>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>
#include <set>

#include "host/io/message.hpp"
#include "host/io/mpc_model.hpp"
#include "host/io/output.hpp"
#include "host/io/suggest.hpp"

namespace proxflock::io {
namespace {

using Json = nlohmann::json;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
/// A scenario, a stage and a matrix's two.
constexpr std::size_t kMaxAxes = 4;
/// Those, within {"plant": {"A": {"stages": ...}}}, and room for a message about one too many.
constexpr int kMaxDepth = 10;
constexpr Index kMaxWhole = std::numeric_limits<std::int32_t>::max();

/// Python and JavaScript write infinity as a bare word, which JSON lacks. This puts it in quotes.
std::string quote_infinities(std::string_view text) {
  std::string result;
  bool in_string = false;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const std::string_view rest = text.substr(at);
    if (!in_string && (rest.starts_with("Infinity") || rest.starts_with("-Infinity"))) {
      const std::size_t length = rest.find('y') + 1;
      result.append("\"").append(rest.substr(0, length)) += '"';
      at += length - 1;
    } else if (in_string && rest.size() > 1 && rest[0] == '\\') {
      result += text[at++];
      result += text[at];
    } else {
      in_string = in_string != (rest[0] == '"');
      result += rest[0];
    }
  }
  return result;
}

Json parse_json(std::string_view bytes, const std::string& file) {
  std::string storage;
  const std::string text = quote_infinities(to_utf8(decode(bytes, file, storage)));
  std::vector<std::set<std::string>> keys;  // Of each object that is open.
  const auto check = [&](int depth, Json::parse_event_t event, const Json& value) {
    if (depth > kMaxDepth) {
      fail(file, 0, "lists and objects are nested more than {} deep", kMaxDepth);
    }
    if (event == Json::parse_event_t::object_start) {
      keys.emplace_back();
    } else if (event == Json::parse_event_t::object_end) {
      keys.pop_back();
    } else if (event == Json::parse_event_t::key && !keys.back().insert(value.get<std::string>()).second) {
      fail(file, 0, "the key {} is given twice", quote(value.get<std::string>()));
    }
    return true;
  };
  const auto reason = [](std::string_view message, std::string_view before) {
    return "not valid JSON: " + printable(message.substr(message.find(before) + before.size(), 200));
  };
  try {
    return Json::parse(text, check);
  } catch (const Json::parse_error& error) {
    const std::string_view read = std::string_view(text).substr(0, error.byte - 1);
    fail(file, 1 + std::ranges::count(read, '\n'), reason(error.what(), ": "));
  } catch (const Json::exception& error) {
    fail(file, 0, reason(error.what(), "] "));
  }
}

/// Every key that holds an array, with a dot between an object's key and its own.
std::vector<std::string> array_keys() {
  std::vector<std::string> keys{"x0",
                                "u_prev",
                                "disturbance",
                                "probabilities",
                                "tree",
                                "plant.A",
                                "plant.B",
                                "plant.c",
                                "cones.sizes",
                                "cones.C",
                                "cones.D",
                                "cones.h",
                                "track.x_ref",
                                "track.u_ref",
                                "monte_carlo.x0",
                                "monte_carlo.disturbance",
                                "monte_carlo.bias",
                                "monte_carlo.gain"};
  for (const mpc::ModelArray& array : mpc::model_arrays()) {
    keys.emplace_back(array.name);
  }
  return keys;
}

class Reader {
 public:
  explicit Reader(const std::string& file) : model_{.file = file} {}

  MpcModel read(const Json& root) {
    if (!root.is_object()) {
      fail(model_.file, 0, "expected an object with the keys A, B, Q, R, horizon and x0");
    }
    // A newer file may have keys that this version does not know, and should be told by its version.
    if (root.contains("format_version") && !root["format_version"].is_null() &&
        whole("format_version", root["format_version"], 1) > kFormatVersion) {
      refuse("format_version", "this file is newer than the program, which reads version {}", kFormatVersion);
    }
    read_object("", root);
    for (const char* key : {"A", "B", "Q", "R", "horizon"}) {
      if (!root.contains(key) || root[key].is_null()) {
        refuse(key, "this key is required");
      }
    }
    return std::move(model_);
  }

 private:
  template <class... Values>
  [[noreturn]] void refuse(const std::string& key, fmt::format_string<Values...> reason,
                           Values&&... values) const {
    fail(model_.file, 0, "{}: {}", key, fmt::format(reason, std::forward<Values>(values)...));
  }

  [[noreturn]] void expected(const std::string& key, const std::string& what, const Json& value) const {
    refuse(key, "expected {}, got {}", what,
           value.is_structured() ? fmt::format("an {}", value.type_name())
                                 : printable(value.dump().substr(0, 40)));
  }

  [[nodiscard]] Index whole(const std::string& key, const Json& value, Index smallest) const {
    const double number = value.is_number() ? value.get<double>() : -1;
    if (number < static_cast<double>(smallest) || number > kMaxWhole || number != std::floor(number)) {
      expected(key, fmt::format("a whole number from {} to {}", smallest, kMaxWhole), value);
    }
    return static_cast<Index>(number);
  }

  [[nodiscard]] std::string text(const std::string& key, const Json& value) const {
    if (!value.is_string()) {
      expected(key, "a string", value);
    }
    return value.get<std::string>();
  }

  [[nodiscard]] std::vector<std::string> names(const std::string& key, const Json& value) const {
    if (!value.is_array()) {
      expected(key, "a list of strings", value);
    }
    std::vector<std::string> result;
    std::set<std::string> seen;
    for (const Json& item : value) {
      result.push_back(text(key, item));
      if (!seen.insert(result.back()).second) {
        refuse(key, "the name {} is given twice", quote(result.back()));
      }
    }
    return result;
  }

  /// Among bounds, null is no bound. Only they and the weights of soft bounds may be infinite.
  [[nodiscard]] double number(const std::string& key, const std::string& place, const Json& value) const {
    const bool bound = key.ends_with("_min") || key.ends_with("_max");
    if (value.is_number()) {
      return value.get<double>();
    }
    if (bound && value.is_null()) {
      return key.ends_with("_min") ? -kInfinity : kInfinity;
    }
    const auto parsed = value.is_string() ? parse_number(value.get<std::string>()) : std::nullopt;
    if (!parsed || !std::isinf(*parsed) || !(bound || key.find("_soft_") != std::string::npos)) {
      expected(place, bound ? "a number or null" : "a finite number", value);
    }
    return *parsed;
  }

  void flatten(const std::string& key, const std::string& place, const Json& value, std::size_t axis,
               mpc::StoredData& array) const {
    if (axis == array.shape.size()) {
      array.values.push_back(number(key, place, value));
      return;
    }
    if (!value.is_array() || std::ssize(value) != array.shape[axis]) {
      refuse(place, "expected a list of {}, like the first", array.shape[axis]);
    }
    for (std::size_t k = 0; k < value.size(); ++k) {
      flatten(key, fmt::format("{}[{}]", place, k), value[k], axis + 1, array);
    }
  }

  [[nodiscard]] mpc::StoredData array(const std::string& key, const Json& value) const {
    const bool wrapped = value.is_object();
    if (wrapped && (value.size() != 1 || !value.contains("stages"))) {
      refuse(key, R"(expected a number, a list, or {{"stages": list}})");
    }
    const Json& list = wrapped ? value["stages"] : value;
    mpc::StoredData result{.staged = wrapped || key.starts_with("track.")};
    for (const Json* first = &list; first->is_array(); first = &first->front()) {
      if (first->empty()) {
        refuse(key, "a list is empty");
      }
      if (result.shape.size() == kMaxAxes) {
        refuse(key, "expected at most {} axes", kMaxAxes);
      }
      result.shape.push_back(std::ssize(*first));
    }
    flatten(key, key, list, 0, result);
    return result;
  }

  [[nodiscard]] mpc::Risk risk(const Json& value) const {
    const std::string word = value.is_string() ? lower_case(value.get<std::string>()) : "";
    if (word == "mean" || word == "worst") {
      return word == "worst" ? mpc::kWorstCase : mpc::Risk{};
    }
    if (!value.is_object() || !value.contains("level") || value.size() != 1 + value.count("weight")) {
      expected("risk", R"("mean", "worst" or a CVaR as {"level": 0.9, "weight": 0.5})", value);
    }
    return mpc::cvar(number("risk", "risk.level", value["level"]),
                     value.contains("weight") ? number("risk", "risk.weight", value["weight"]) : 1);
  }

  void read_setting(const std::string& key, const Json& value) {
    if (key == "name") {
      model_.name = text(key, value);
    } else if (key == "horizon") {
      model_.horizon = whole(key, value, 1);
    } else if (key == "steps") {
      model_.steps = whole(key, value, 1);
    } else if (key == "form") {
      model_.form = mpc::parse_form(printable(lower_case(text(key, value))));
    } else if (key == "risk") {
      model_.risk = risk(value);
    } else if (key == "state_names") {
      model_.state_names = names(key, value);
    } else if (key == "input_names") {
      model_.input_names = names(key, value);
    } else if (key == "output_names") {
      model_.output_names = names(key, value);
    } else if (key == "monte_carlo.scenarios") {
      model_.monte_carlo->scenarios = whole(key, value, 1);
    } else if (key == "monte_carlo.seed") {
      model_.monte_carlo->seed = static_cast<std::uint32_t>(whole(key, value, 0));
    }
  }

  void read_object(const std::string& prefix, const Json& object) {
    const std::vector<std::string> arrays = array_keys();
    std::vector<std::string> known = arrays;
    known.insert(known.end(), {"name", "description", "format_version", "horizon", "steps", "form", "risk",
                               "state_names", "input_names", "output_names", "cones", "plant", "track",
                               "monte_carlo", "monte_carlo.scenarios", "monte_carlo.seed"});
    for (const auto& [own_key, value] : object.items()) {
      const std::string key = prefix + own_key;
      if (const bool dotted = own_key.find('.') != std::string::npos;
          dotted || std::ranges::count(known, key) == 0) {
        fail(model_.file, 0, "unknown key {}{}", quote(key),
             dotted ? "; write an object within an object" : suggestion(key, known));
      }
      if (value.is_null()) {
        continue;
      }
      if (std::ranges::count(arrays, key) > 0) {
        model_.arrays[key] = array(key, value);
      } else if (key == "cones" || key == "plant" || key == "track" || key == "monte_carlo") {
        if (!value.is_object()) {
          expected(key, "an object", value);
        }
        model_.monte_carlo = key == "monte_carlo" ? MonteCarlo{} : model_.monte_carlo;
        read_object(key + '.', value);
      } else {
        read_setting(key, value);
      }
    }
  }

  MpcModel model_;
};

}  // namespace

MpcModel parse_mpc_model(std::string_view bytes, const std::string& file) {
  return Reader(file).read(parse_json(bytes, file));
}

}  // namespace proxflock::io
