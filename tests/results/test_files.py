"""A read-only file is never replaced, whoever runs the tests."""

import pytest
from toys import SMOOTH

import ocdsl


@pytest.mark.parametrize("name", ["kept.json", "link.json", "link.csv"])
def test_a_read_only_file_is_refused_and_kept(tmp_path, name):
    kept, path, problem = tmp_path / "kept.json", tmp_path / name, ocdsl.parse(SMOOTH)
    kept.write_text("precious")
    kept.chmod(0o444)
    if path != kept:
        path.symlink_to(kept)
    solution = problem.solve("uncontrolled")
    with pytest.raises(ocdsl.UsageError, match=f"{name}: cannot be written: it is read-only"):
        solution.save(path)
    with pytest.raises(ocdsl.UsageError, match="read-only"):
        problem.solve(checkpoint=path, progress=lambda _: pytest.fail("the solve began"))
    assert (kept.read_text(), set(tmp_path.iterdir())) == ("precious", {kept, path})
    kept.chmod(0o600)
    solution.save(path)
    assert kept.read_text() != "precious"
