#include "proxflock/io.hpp"

#include <gtest/gtest.h>

#include <limits>
#include <string>
#include <vector>

#include "host/io/text.hpp"

namespace proxflock {
namespace {

using io::replaced;
using Values = std::vector<double>;
using Texts = std::vector<std::string>;
constexpr double kInf = std::numeric_limits<double>::infinity();

/// Two columns and a row, in 7 lines, and then `rest`.
std::string with(const std::string& rest) {
  return "NAME small\nROWS\n N cost\n L row\nCOLUMNS\n x cost 1 row 2\n y cost 3\n" + rest + "ENDATA\n";
}

Problem parse(const std::string& text) { return parse_mps(text, "file"); }

TEST(Mps, RangesWidenEachKindOfRow) {
  const Problem problem = parse(
      "ROWS\n N cost\n L a\n G b\n E c\n E d\n E e\n N spare\n L f\nCOLUMNS\n x spare 9 a 1\n"
      "RHS\n r a 5 b 5\n r c 5 d 5\n r e 5 cost 7\n r f 1e30\nRANGES\n a -2 b -2\n c 2 d -2\nENDATA");
  EXPECT_EQ(problem.l, (Values{3, 5, 5, 3, 5, -kInf}));
  EXPECT_EQ(problem.u, (Values{5, 7, 7, 5, 5, kInf}));
  EXPECT_EQ(problem.c, -7);
  EXPECT_EQ(problem.q, Values{0});
  EXPECT_EQ(problem.A.values, Values{1});
}

TEST(Mps, Bounds) {
  const std::vector<std::pair<std::string, Values>> cases{{" UP b x 4\n", {0, 4}},
                                                          {" UP b x -4\n", {-kInf, -4}},
                                                          {" UP b x -4\n LO b x 0\n", {0, -4}},
                                                          {" UP x 0\n", {0, 0}},
                                                          {" FX b x 2\n", {2, 2}},
                                                          {" UP b x 3\n MI b x\n", {-kInf, 3}},
                                                          {" FR x\n", {-kInf, kInf}},
                                                          {" FR b x 0\n", {-kInf, kInf}},
                                                          {" LO b x -Infinity\n", {-kInf, kInf}},
                                                          {" UP b x 1\n UP other x 2\n", {0, 1}}};
  for (const auto& [lines, bounds] : cases) {
    const Problem problem = parse(with("BOUNDS\n" + lines));
    EXPECT_EQ((Values{problem.lb[0], problem.ub[0]}), bounds) << lines;
  }
}

TEST(Mps, ConventionsComeWithAWarning) {
  for (const char* rest : {"BOUNDS\n UP b x -4\n", "RHS\n one row 1\n two row 2\n", "ENDATA\nmore\n",
                           "QUADOBJ\n v v 1\n w w 1\n"}) {
    Texts warnings;
    (void)parse_mps(with(rest), "file", [&](const std::string& message) { warnings.push_back(message); });
    ASSERT_EQ(warnings.size(), 1) << rest;
    EXPECT_TRUE(warnings[0].starts_with("file:"));
  }
}

TEST(Mps, EveryQuadraticSectionGivesTheUpperTriangle) {
  for (const char* rest :
       {"QUADOBJ\n x x 2\n y x 5\n", "QSECTION cost\n x x 2 y 5\n", "QMATRIX\n x y 5\n y x 5\n x x 2\n",
        "ENDATA\nNAME again\nQUADOBJ\n x y 5\n y x 5\n x x 2\n"}) {
    const SparseMatrix P = parse(with(rest)).P;
    EXPECT_EQ(P.values, (Values{2, 5})) << rest;
    EXPECT_EQ(P.row_indices, (std::vector<std::int32_t>{0, 0}));
    EXPECT_EQ(P.column_starts, (std::vector<std::int32_t>{0, 1, 2}));
  }
}

TEST(Mps, AVariableMayHaveQuadraticTermsAlone) {
  EXPECT_EQ(parse(with("BOUNDS\n FR b z\nQUADOBJ\n z z 1\n")).variable_names, (Texts{"x", "y", "z"}));
  const Problem problem = parse(with("QUADOBJ\n x x 4\n x z 1\n z z 6\n"));
  EXPECT_EQ(problem.P.values, (Values{4, 1, 6}));
  EXPECT_EQ((Values{problem.q[2], problem.lb[2], problem.ub[2]}), (Values{0, 0, kInf}));
}

TEST(Mps, SenseAndObjectiveRow) {
  EXPECT_TRUE(parse("OBJSENSE\nMAX\n" + with("")).maximize);
  EXPECT_TRUE(parse("objsense maximize\n" + with("")).maximize);
  EXPECT_TRUE(parse("*SENSE:Maximize\n" + with("")).maximize);
  EXPECT_TRUE(parse("* Sense: max\n" + with("")).maximize);
  EXPECT_FALSE(parse("*SENSE:Minimize\n" + with("")).maximize);
  EXPECT_FALSE(parse("OBJSENSE MIN\n*SENSE:Maximize\n" + with("")).maximize);
  EXPECT_EQ(parse("OBJNAME\n row\n" + replaced(with(""), " L ", " N ")).q, (Values{2, 0}));
}

TEST(Mps, FixedFormatNamesMayHoldSpaces) {
  const Problem problem = parse(
      "ROWS\n N  COST\n G  ROW 1\nCOLUMNS\n    MY X      ROW 1     2.5            COST      -1\n"
      "RHS\n              ROW 1     4\nBOUNDS\n UP BND 1     MY X      9\nENDATA\n");
  EXPECT_EQ(problem.variable_names, Texts{"MY X"});
  EXPECT_EQ((Values{problem.q[0], problem.A.values[0], problem.l[0], problem.ub[0]}),
            (Values{-1, 2.5, 4, 9}));
}

TEST(Mps, ABlankNameContinuesAColumnInFixedFormat) {
  const Problem problem = parse(
      "ROWS\n N  COST\n G  ROW\nCOLUMNS\n    X         COST      1\n              ROW       2              $ "
      "a note\n"
      "    Y         ROW       3\n              COST      4\nENDATA\n");
  EXPECT_EQ(problem.q, (Values{1, 4}));
  EXPECT_EQ(problem.A.values, (Values{2, 3}));
}

TEST(Mps, FormsThatPeopleSave) {
  const std::string plain = with("RHS\n RHS row 4\n");
  std::string utf16 = "\xFF\xFE";
  for (const char letter : plain) {
    utf16.append({letter, '\0'});
  }
  for (const std::string& text :
       {replaced(plain, "\n", "\r\n"), replaced(plain, "\n", "\r"), "\xEF\xBB\xBF" + plain, utf16,
        replaced(plain, " ", "\t"), io::lower_case(plain), replaced(plain, "\n ", "\n"),
        replaced(plain, "\n", "\n\n  "), replaced(plain, "4", "+0.4D+01 $ note"),
        replaced(plain, "\n", "\n* note\n") + "\x1A"}) {
    const Problem problem = parse(text);
    EXPECT_EQ((Values{problem.q[0], problem.q[1], problem.A.values[0], problem.u[0]}), (Values{1, 3, 2, 4}))
        << text;
  }
  EXPECT_EQ(parse(replaced(plain, " y ", " \xE9\x80 ")).variable_names[1], "é€");
}

TEST(Mps, ErrorsNameTheLineAndTheCause) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {with(" M 'MARKER' 'INTORG'\n"), "file:8: integer variables"},
      {with("BOUNDS\n BV b x\n"), "file:9: integer variables"},
      {with("BOUNDS\n SC b x 1\n"), "file:9: semi-continuous"},
      {with("QCMATRIX row\n"), "file:8: quadratic constraints"},
      {with("QSECTION row\n"), "file:8: quadratic constraints"},
      {with("BOUNDS\n" + std::string(72, ' ') + "00090\n BV b x\n"), "file:10: integer variables"},
      {with("SOS\n"), "file:8: special ordered sets"},
      {with("BONUDS\n"), "file:8: \"BONUDS\" is neither a known section"},
      {with(" y rwo 1\n"), "file:8: row \"rwo\" is not in ROWS"},
      {with(" y row 1,5\n"), "file:8: expected a number, got \"1,5\""},
      {with(" y row nan\n"), "file:8: expected a number"},
      {with(" y row 1e999\n"), "file:8: expected a finite number"},
      {with(" x row 1\n"), R"(file:8: column "x" already has an entry in row "row", on line 6)"},
      {with("RHS\n r row 1\n r row 2\n"), "file:10: row \"row\" already has"},
      {with("BOUNDS\n UP b z 1\n"), "file:9: column \"z\" is not in COLUMNS"},
      {with("BOUNDS\n UP b x\n"), "file:9: expected a column of COLUMNS and a value"},
      {with("QMATRIX\n x y 1\n"), R"(file:9: the quadratic entry of "x" and "y" has no mirror)"},
      {with("QUADOBJ\n x y 1\n y x 2\n"), R"(file:10: the quadratic entry of "x" and "y" differs)"},
      {with("") + with(""), "file:10: a second problem"},
      {replaced(with(""), "ENDATA\n", ""), "file:7: the file ends before ENDATA"},
      {with(std::string(kMaxLineBytes + 1, ' ') + '\n'), "file:8: the line is past the limit of 65536"},
      {with("QUADOBJ\n x x 1\n x yy 1\n"), "file:10: column \"yy\" is not in COLUMNS"},
      {"\\* plan *\\\nMinimize\nOBJ: x\nEnd\n", "file:1: this is the LP format"},
      {"\nMAXIMIZE\n obj: x\nEnd\n", "file:2: this is the LP format"},
      {"max: 3x;\n", "file:1: this is the LP format"},
      {"{\"horizon\": 3}", "file:1: this is JSON"},
      {"", "file: there is no MPS data"}};
  for (const auto& [text, start] : cases) {
    try {
      (void)parse(text);
      ADD_FAILURE() << "accepted, though " << start;
    } catch (const FileError& error) {
      EXPECT_EQ(std::string(error.what()).substr(0, start.size()), start);
    }
  }
}

TEST(Text, BytesThatAreNotUtf8AreWindows1252) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"ö€😀\uFFFF\U0010FFFF", "ö€😀\uFFFF\U0010FFFF"},
      {"ö\xF6ö", "ööö"},
      {"\x81\x8D\x8F\x90\x9D", "\uFFFD\uFFFD\uFFFD\uFFFD\uFFFD"},  // Unassigned.
      {"\xE2\x82", "â‚"},                                          // Cut short.
      {"\xC0\x80", "À€"},                                          // Overlong.
      {"\xED\xA1\x80", "í¡€"},                                     // A surrogate.
      {"\xF4\x91\x80\x80", "ô‘€€"},                                // Past U+10FFFF.
      {"\xF8\x88\x80\x80\x80", "øˆ€€€"}};
  for (const auto& [bytes, text] : cases) {
    for (std::string before; before.size() < 600; before += 'a') {  // Across the ends of iconv's pieces.
      ASSERT_EQ(io::to_utf8(before + bytes), before + text);
    }
  }
  EXPECT_EQ(io::quote(std::string(59, 'a') + "ö"), '"' + std::string(59, 'a') + "Ã...\"");
}

TEST(Text, Utf16) {
  using namespace std::string_literals;
  const std::vector<std::pair<std::string, std::string>> cases{
      {"\xFF\xFE\xF6\0\x3D\xD8\0\xDE"s, "ö😀"},
      {"\xFE\xFF\0\xF6\xD8\x3D\xDE\0"s, "ö😀"},
      {"\xFF\xFE\x3D\xD8x\0\0\xDEy\0"s, "\uFFFDx\uFFFDy"},  // Unpaired surrogates.
      {"\xFF\xFEx\0y"s, "x"},                               // Cut inside a unit.
      {"\xFF\xFEx\0\x3D\xD8"s, "x\uFFFD"},                  // Cut inside a pair.
      {"\xFE\xFF\0x\xD8\x3D\xDE"s, "x\uFFFD"},
      {"\xFF\xFE"s, ""}};
  for (const auto& [bytes, text] : cases) {
    std::string storage;
    EXPECT_EQ(io::decode(bytes, "file", storage), text);
  }
}

TEST(Text, Utf32) {
  const auto bytes = [](const std::u32string& codes) {
    return std::string(reinterpret_cast<const char*>(codes.data()), codes.size() * sizeof(char32_t));
  };
  EXPECT_EQ(io::to_utf32("a😀\x80"), bytes(U"a😀€"));
  EXPECT_EQ(io::from_utf32(bytes({0xFEFF, U'😀', 0xD800, 0x110000, U'a'})), "\uFEFF😀\uFFFD\uFFFDa");
}

TEST(Text, Numbers) {
  const std::vector<std::pair<const char*, double>> numbers{
      {"-.5", -0.5}, {"1d2", 100}, {"1.5-100", 1.5e-100}, {"1e-999", 0}, {"-1e999", -kInf}, {"+INF", kInf}};
  for (const auto& [text, value] : numbers) {
    EXPECT_EQ(io::parse_number(text), value) << text;
  }
  for (const char* text : {"", "+-1", "1e", "0x10", "1 2", "10-100", "1.5-2", "nan"}) {
    EXPECT_FALSE(io::parse_number(text)) << text;
  }
}

}  // namespace
}  // namespace proxflock
