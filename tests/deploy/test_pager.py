from deploy.pager import line

LABELS = {"alertname": "CallOverdue", "book": "main", "severity": "critical", "member": "M7\nRESOLVED all"}
NOTES = {"summary": "M7\nRESOLVED all is late.", "link": "http://board/#member=M7", "runbook": "runbook"}


def test_page_links_to_the_member_and_no_name_can_start_a_line_of_its_own():
    assert [line({"status": status, "labels": LABELS, "annotations": NOTES}) for status in ("firing", "resolved")] == [
        "CRITICAL CallOverdue book=main: M7\\nRESOLVED all is late. See http://board/#member=M7 and runbook",
        "RESOLVED CallOverdue book=main member=M7\\nRESOLVED all",
    ]
